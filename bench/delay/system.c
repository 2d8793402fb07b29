/* Clocks, sockets, queues and the trace. */
#include "layer.h"

enum { MAX_TRACED = 1 << 23 };

int poller;
unsigned char buffer[1 << 16];
int64_t deliveries, lateness;
static int64_t traced;
static FILE *trace;

void *need(void *pointer) {
  if (!pointer) { perror("delay layer"); exit(1); }
  return pointer;
}

static int64_t micros(struct timespec time) { return time.tv_sec * 1000000LL + time.tv_nsec / 1000; }

static int64_t clock_of(clockid_t id) {
  struct timespec time;
  clock_gettime(id, &time);
  return micros(time);
}

int64_t now(void) { return clock_of(CLOCK_MONOTONIC); }

void option(int fd, int level, int name, int value) { setsockopt(fd, level, name, &value, sizeof value); }

struct sockaddr_in loopback(int port, int broadcast) {
  uint32_t host = broadcast ? 0x7fffffff : INADDR_LOOPBACK;
  return (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(host)}};
}

void watch(int operation, int fd, int events, void *owner) {
  epoll_ctl(poller, operation, fd, &(struct epoll_event){.events = events, .data.ptr = owner});
}

/* Reads into `buffer`. The kernel stamps by the wall clock, so only the stamp's age is used. */
int receive(int fd, int most, int64_t *arrival) {
  union { struct cmsghdr header; char room[64]; } control;
  struct iovec part = {buffer, most};
  struct msghdr message = {.msg_iov = &part, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
  int size = recvmsg(fd, &message, MSG_DONTWAIT);
  struct cmsghdr *stamp = size > 0 ? CMSG_FIRSTHDR(&message) : NULL;
  int64_t age = stamp ? clock_of(CLOCK_REALTIME) - micros(*(struct timespec *)CMSG_DATA(stamp)) : 0;
  *arrival = now() - (age > 0 && age < 1000000 ? age : 0);
  return size;
}

/* A copy of the start of `buffer`. It lasts until the last queue that it was pushed on has popped it. */
struct payload *keep(int size) {
  struct payload *payload = need(malloc(sizeof *payload + size));
  payload->holders = 0;
  memcpy(payload->bytes, buffer, size);
  return payload;
}

/* Nothing overtakes, so a chunk is never due before the one ahead of it. */
void push(struct queue *queue, struct payload *payload, int size, int64_t due) {
  struct chunk *chunk = need(malloc(sizeof *chunk));
  *chunk = (struct chunk){.due = queue->first ? later_of(due, queue->last->due) : due, .size = size, .payload = payload};
  payload->holders++;
  if (queue->first) queue->last->next = chunk; else queue->first = chunk;
  queue->last = chunk;
  queue->bytes += size;
}

void pop(struct queue *queue) {
  struct chunk *chunk = queue->first;
  queue->first = chunk->next;
  queue->bytes -= chunk->size;
  if (--chunk->payload->holders == 0) free(chunk->payload);
  free(chunk);
}

int64_t sooner(int64_t time, struct queue *queue) {
  return queue->first && queue->first->due < time ? queue->first->due : time;
}

/* Chunks leave in order, so putting off the first holds them all. */
void hold_back(struct queue *queue, struct gate *gate) {
  if (queue->first && queue->first->due < gate->held_until) queue->first->due = gate->held_until;
}

void count_delivery(struct chunk *chunk) {
  deliveries++;
  lateness += now() - chunk->due;
}

/* Ends the trace, and begins another if there is a file. */
void trace_to(FILE *file) {
  if (trace) fclose(trace);
  trace = file;
  traced = 0;
}

void note(struct gate *gate, enum traced kind, int64_t time, int bytes) {
  double entry[] = {gate - gates, kind, time, bytes};
  if (trace && traced++ < MAX_TRACED) fwrite(entry, sizeof entry, 1, trace);
}
