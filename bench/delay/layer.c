/*
 * The network between the nodes: it delays and throttles TCP, and delays and loses broadcast datagrams, all on
 * loopback. Nothing leaves before its time or out of order, and every queue is bounded. Delays count from the
 * kernel's time of arrival, so this program can work in batches without adding its own waits to them.
 *
 * Commands come on standard input, one a line, and each gets one line back. Times are in microseconds.
 *   gate PORT TARGET UDP         forwards PORT to TARGET; UDP: 0 none, 1 unicast, 2 broadcast to PORT
 *   set GATE DELAY BITS PPM OPEN JITTER
 *                                delay each way, bits a second (0: any), datagrams lost in a million, and the
 *                                most that is added to each delay at random
 *   hold GATE TIME               nothing reaches the dialler for this long, and then all that waited does
 *   hear PORT                    takes the datagrams for all gates from this port
 *   trace FILE | trace           starts or ends a record of (gate, kind, time, bytes), as doubles
 *   stats                        bytes up, down and broadcast for each gate, and how late deliveries were
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sched.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { MAX_GATES = 256, MAX_ENDS = 2048, MAX_QUEUE = 8 << 20, ROUTER_BUFFER = 64 << 10, MAX_TRACED = 1 << 23 };
enum { LOOK_EVERY = 500, LEAST_NAP = 100, CROWD = 8, CROWD_NAP = 1000 };
enum kind { COMMANDS, DATAGRAMS, GATE, END };
enum traced { TRACED_DATAGRAM, TRACED_RECORD };

struct chunk { struct chunk *next; int64_t due; int size, sent; unsigned char bytes[]; };
struct queue { struct chunk *first, *last; int64_t bytes; };

struct gate {
  enum kind kind;
  int fd, port, target, udp, open;
  int64_t delay, jitter, held_until, bits, ppm, up, down, broadcast;
  struct queue datagrams;
};

/* One socket of a forwarded connection, with what was read from it and waits to go to its peer. */
struct end {
  enum kind kind;
  int fd, dialler, ended, done, blocked, watched;
  struct gate *gate;
  struct end *peer;
  struct queue queue;
  int64_t wire_free;
  int header_seen, record_size, record_left;
};

static struct gate gates[MAX_GATES];
static struct end *ends[MAX_ENDS];
static int gate_count, end_count, loaded_ends, poller, heard = -1, sender;
static int64_t deliveries, lateness, traced;
static FILE *trace;
static unsigned char buffer[1 << 16];

static void *need(void *pointer) {
  if (!pointer) { perror("delay layer"); exit(1); }
  return pointer;
}

static int64_t micros(struct timespec time) { return time.tv_sec * 1000000LL + time.tv_nsec / 1000; }

static int64_t clock_of(clockid_t id) {
  struct timespec time;
  clock_gettime(id, &time);
  return micros(time);
}

static int64_t now(void) { return clock_of(CLOCK_MONOTONIC); }

static void option(int fd, int level, int name, int value) { setsockopt(fd, level, name, &value, sizeof value); }

static struct sockaddr_in loopback(int port, int broadcast) {
  uint32_t host = broadcast ? 0x7fffffff : INADDR_LOOPBACK;
  return (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(host)}};
}

static void watch(int operation, int fd, int events, void *owner) {
  epoll_ctl(poller, operation, fd, &(struct epoll_event){.events = events, .data.ptr = owner});
}

static void push(struct queue *queue, int size, int64_t due) {
  struct chunk *chunk = need(malloc(sizeof *chunk + size));
  *chunk = (struct chunk){.due = due, .size = size};
  memcpy(chunk->bytes, buffer, size);
  if (queue->first) queue->last->next = chunk; else queue->first = chunk;
  queue->last = chunk;
  queue->bytes += size;
}

static void pop(struct queue *queue) {
  struct chunk *chunk = queue->first;
  queue->first = chunk->next;
  queue->bytes -= chunk->size;
  free(chunk);
}

/* Reads into `buffer`. The kernel stamps by the wall clock, so only the stamp's age is used. */
static int receive(int fd, int most, int64_t *arrival) {
  union { struct cmsghdr header; char room[64]; } control;
  struct iovec part = {buffer, most};
  struct msghdr message = {.msg_iov = &part, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
  int size = recvmsg(fd, &message, MSG_DONTWAIT);
  struct cmsghdr *stamp = size > 0 ? CMSG_FIRSTHDR(&message) : NULL;
  int64_t age = stamp ? clock_of(CLOCK_REALTIME) - micros(*(struct timespec *)CMSG_DATA(stamp)) : 0;
  *arrival = now() - (age > 0 && age < 1000000 ? age : 0);
  return size;
}

static void note(struct gate *gate, enum traced kind, int64_t time, int bytes) {
  double entry[] = {gate - gates, kind, time, bytes};
  if (trace && traced++ < MAX_TRACED) fwrite(entry, sizeof entry, 1, trace);
}

/* Follows TLS record borders, which anyone on the path can see. A record has 17 bytes beside its content. */
static void note_records(struct end *end, int size, int64_t arrival) {
  for (int at = 0; at < size;) {
    if (end->header_seen < 5) {
      end->record_left = end->record_size = (end->record_size << 8 | buffer[at++]) & 0xffff;
      end->header_seen++;
      continue;
    }
    int taken = size - at < end->record_left ? size - at : end->record_left;
    at += taken;
    if ((end->record_left -= taken) > 0) return;
    note(end->gate, TRACED_RECORD, arrival, end->record_size - 17);
    end->header_seen = 0;
  }
}

static int64_t delay_of(struct gate *gate) { return gate->delay + random() % (gate->jitter + 1); }

static int has_room(struct end *end) {
  struct gate *gate = end->gate;
  return end->queue.bytes < (gate->bits ? gate->bits * gate->delay / 8000000 + ROUTER_BUFFER : MAX_QUEUE);
}

static void rewatch(struct end *end) {
  int events = (!end->ended && has_room(end) ? EPOLLIN : 0) | (end->peer->blocked ? EPOLLOUT : 0);
  if (events == end->watched) return;
  watch(!events ? EPOLL_CTL_DEL : end->watched ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, end->fd, events, end);
  end->watched = events;
}

static void read_end(struct end *end) {
  struct gate *gate = end->gate;
  int64_t arrival;
  if (end->ended || !has_room(end)) return;
  int size = receive(end->fd, gate->bits ? 4096 : (int)sizeof buffer, &arrival);
  if (size < 0 && errno == EAGAIN) return;
  if (size <= 0) { size = 0; end->ended = 1; }
  if (end->dialler) { gate->up += size; note_records(end, size, arrival); } else gate->down += size;
  if (end->wire_free < arrival) end->wire_free = arrival;
  if (gate->bits) end->wire_free += size * 8000000LL / gate->bits;
  push(&end->queue, size, end->wire_free + delay_of(gate));
}

static void count_delivery(struct chunk *chunk) {
  deliveries++;
  lateness += now() - chunk->due;
}

/* An empty chunk stands for the end of the stream. */
static void flush_end(struct end *end, int64_t time) {
  for (struct chunk *chunk; !end->blocked && (chunk = end->queue.first) && chunk->due <= time;) {
    if (chunk->size == 0) {
      shutdown(end->peer->fd, SHUT_WR);
      end->done = 1;
    } else {
      int sent = send(end->peer->fd, chunk->bytes + chunk->sent, chunk->size - chunk->sent, MSG_NOSIGNAL | MSG_DONTWAIT);
      if (sent < 0 && errno != EAGAIN) {
        end->ended = end->done = 1;
        while (end->queue.first) pop(&end->queue);
        return;
      }
      if (sent > 0) chunk->sent += sent;
      if ((end->blocked = chunk->sent < chunk->size)) return;
      count_delivery(chunk);
    }
    pop(&end->queue);
  }
}

static struct end *add_end(struct gate *gate, int fd, int dialler) {
  struct end *end = ends[end_count++] = need(malloc(sizeof *end));
  *end = (struct end){.kind = END, .fd = fd, .dialler = dialler, .gate = gate};
  option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
  option(fd, SOL_SOCKET, SO_TIMESTAMPNS, 1);
  if (gate->bits) option(fd, SOL_SOCKET, SO_RCVBUF, 2 * ROUTER_BUFFER);
  return end;
}

static void accept_at(struct gate *gate) {
  int near = accept(gate->fd, NULL, NULL), far = socket(AF_INET, SOCK_STREAM, 0);
  struct sockaddr_in target = loopback(gate->target, 0);
  if (near < 0 || !gate->open || end_count + 2 > MAX_ENDS || connect(far, (void *)&target, sizeof target)) {
    close(near);
    close(far);
    return;
  }
  struct end *a = add_end(gate, near, 1), *b = add_end(gate, far, 0);
  a->peer = b;
  b->peer = a;
}

static void read_datagrams(void) {
  int64_t arrival;
  for (int turn = 0, size; turn < 256 && (size = receive(heard, sizeof buffer, &arrival)) >= 0; turn++)
    for (struct gate *gate = gates; gate < gates + gate_count; gate++)
      if (gate->udp && gate->open && gate->datagrams.bytes < MAX_QUEUE && random() % 1000000 >= gate->ppm)
        push(&gate->datagrams, size, arrival + delay_of(gate));
}

/* One datagram a gate in each pass, from a random gate on, so that no client is always served first. */
static void flush_datagrams(int64_t time) {
  for (int more = gate_count; more;) {
    more = 0;
    for (int i = 0, first = random() % gate_count; i < gate_count; i++) {
      struct gate *gate = &gates[(first + i) % gate_count];
      struct chunk *chunk = gate->datagrams.first;
      if (!chunk || chunk->due > time) continue;
      struct sockaddr_in to = loopback(gate->port, gate->udp == 2);
      note(gate, TRACED_DATAGRAM, now(), chunk->size);
      sendto(sender, chunk->bytes, chunk->size, 0, (void *)&to, sizeof to);
      gate->broadcast += chunk->size;
      count_delivery(chunk);
      pop(&gate->datagrams);
      more = 1;
    }
  }
}

static int64_t sooner(int64_t time, struct queue *queue) {
  return queue->first && queue->first->due < time ? queue->first->due : time;
}

/* Chunks leave in order, so putting off the first holds them all. */
static void hold_back(struct queue *queue, struct gate *gate) {
  if (queue->first && queue->first->due < gate->held_until) queue->first->due = gate->held_until;
}

/* Sends all that is due, frees finished connections, and returns when more will be due. */
static int64_t flush(void) {
  int64_t time = now(), next = time + 1000000;
  loaded_ends = 0;
  for (int i = 0; i < gate_count; i++) hold_back(&gates[i].datagrams, &gates[i]);
  for (int i = 0; i < end_count; i++) if (!ends[i]->dialler) hold_back(&ends[i]->queue, ends[i]->gate);
  flush_datagrams(time);
  for (int i = 0; i < gate_count; i++) next = sooner(next, &gates[i].datagrams);
  for (int i = end_count - 2; i >= 0; i -= 2) {
    struct end *pair[] = {ends[i], ends[i + 1]};
    for (int side = 0; side < 2; side++) flush_end(pair[side], time);
    int finished = pair[0]->done && pair[1]->done;
    for (int side = 0; side < 2; side++) {
      if (finished) {
        close(pair[side]->fd);
        free(pair[side]);
        ends[i + side] = ends[end_count - 2 + side];
      } else {
        rewatch(pair[side]);
        loaded_ends += pair[side]->queue.first != NULL;
        if (!pair[side]->blocked) next = sooner(next, &pair[side]->queue);
      }
    }
    if (finished) end_count -= 2;
  }
  return next;
}

static int bound(int type, int port) {
  int fd = socket(AF_INET, type | SOCK_NONBLOCK, 0);
  struct sockaddr_in address = loopback(port, type == SOCK_DGRAM);
  option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
  if (bind(fd, (void *)&address, sizeof address) == 0) return fd;
  close(fd);
  return -1;
}

static void obey(const char *line) {
  static enum kind datagrams = DATAGRAMS;
  long long a, b, c, d, e, f;
  char path[512];
  int fd;
  if (sscanf(line, "gate %lld %lld %lld", &a, &b, &c) == 3 && gate_count < MAX_GATES && (fd = bound(SOCK_STREAM, a)) >= 0) {
    gates[gate_count] = (struct gate){.kind = GATE, .fd = fd, .port = a, .target = b, .udp = c};
    listen(fd, 1024);
    watch(EPOLL_CTL_ADD, fd, EPOLLIN, &gates[gate_count]);
    printf("%d\n", gate_count++);
  } else if (sscanf(line, "set %lld %lld %lld %lld %lld %lld", &a, &b, &c, &d, &e, &f) == 6 && a >= 0 && a < gate_count && f >= 0) {
    gates[a].delay = b, gates[a].bits = c, gates[a].ppm = d, gates[a].open = e, gates[a].jitter = f;
    puts("true");
  } else if (sscanf(line, "hold %lld %lld", &a, &b) == 2 && a >= 0 && a < gate_count) {
    gates[a].held_until = now() + b;
    puts("true");
  } else if (sscanf(line, "hear %lld", &a) == 1 && heard < 0 && (heard = bound(SOCK_DGRAM, a)) >= 0) {
    option(heard, SOL_SOCKET, SO_RCVBUF, 4 << 20);
    option(heard, SOL_SOCKET, SO_TIMESTAMPNS, 1);
    watch(EPOLL_CTL_ADD, heard, EPOLLIN, &datagrams);
    puts("true");
  } else if (strncmp(line, "trace", 5) == 0) {
    if (trace) fclose(trace);
    trace = sscanf(line, "trace %511[^\n]", path) == 1 ? need(fopen(path, "wb")) : NULL;
    traced = 0;
    puts("true");
  } else if (strncmp(line, "stats", 5) == 0) {
    printf("{\"deliveries\":%lld,\"lateness\":%lld,\"gates\":[", (long long)deliveries, (long long)lateness);
    for (int i = 0; i < gate_count; i++)
      printf("%s{\"up\":%lld,\"down\":%lld,\"broadcast\":%lld}", i ? "," : "", (long long)gates[i].up,
             (long long)gates[i].down, (long long)gates[i].broadcast);
    puts("]}");
  } else {
    puts("null");
  }
  fflush(stdout);
}

static void handle(struct epoll_event event) {
  char line[600];
  struct end *end = event.data.ptr;
  switch (*(enum kind *)event.data.ptr) {
  case COMMANDS:
    if (!fgets(line, sizeof line, stdin)) exit(0);
    obey(line);
    break;
  case DATAGRAMS: read_datagrams(); break;
  case GATE: accept_at(event.data.ptr); break;
  case END:
    if (event.events & ~EPOLLIN) end->peer->blocked = 0;
    if (event.events & ~EPOLLOUT) read_end(end);
  }
}

static struct timespec span(int64_t length) {
  return length > 0 ? (struct timespec){length / 1000000, length % 1000000 * 1000} : (struct timespec){0, 0};
}

int main(void) {
  static enum kind commands = COMMANDS;
  struct epoll_event events[512];
  /* A wire does not queue for a core. Without the right to do this, lateness shows in the statistics. */
  if (sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){.sched_priority = 1})) setpriority(PRIO_PROCESS, 0, -15);
  prctl(PR_SET_TIMERSLACK, 1000);
  setvbuf(stdin, NULL, _IONBF, 0);
  srandom(now());
  poller = epoll_create1(0);
  sender = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK, 0);
  option(sender, SOL_SOCKET, SO_BROADCAST, 1);
  watch(EPOLL_CTL_ADD, 0, EPOLLIN, &commands);
  for (;;) {
    int ready = epoll_wait(poller, events, 512, 0), urgent = 0;
    for (int i = 0; i < ready; i++) {
      struct end *end = events[i].data.ptr;
      handle(events[i]);
      /* A stream in bulk, or one with hardly any delay, cannot wait for the next look. */
      if (end->kind == END && end->queue.first)
        urgent |= end->queue.last->size >= 4096 || end->gate->delay < 2 * LOOK_EVERY;
    }
    int64_t left = flush() - now();
    /* A crowd's answers go in batches, as a network card hands them over: that is later, but costs far less. */
    int crowd = loaded_ends >= CROWD, least = crowd ? CROWD_NAP : LEAST_NAP, look = crowd ? CROWD_NAP : LOOK_EVERY;
    if (left < least) left = least;
    /* While messages keep coming, sleeping through them spares a wake-up for each. */
    int batching = crowd || (ready > 0 && !urgent);
    struct timespec wait = span(batching && left > look ? look : left);
    ppoll(&(struct pollfd){.fd = poller, .events = POLLIN}, !batching, &wait, NULL);
  }
}
