/*
 * The network between the nodes: it delays and throttles TCP, and delays and loses broadcast datagrams, all on
 * loopback. Nothing leaves before its time or out of order, and every queue is bounded. Delays count from the
 * kernel's time of arrival, so this program can work in batches without adding its own waits to them.
 *
 * Commands come on standard input, one a line, and each gets one line back. Times are in microseconds.
 *   gate PORT TARGET UDP         forwards PORT to TARGET; UDP: 0 none, 1 unicast, 2 broadcast to PORT
 *   set GATE DELAY BITS PPM OPEN JITTER MEDIUM
 *                                delay each way, bits a second (0: any), fragments of broadcasts lost in a million,
 *                                the most that is added to each delay at random, and whether it shares the medium
 *   medium BITS BROADCAST_BITS TURN QUEUE DELAY JITTER SPIKE PPM BEACON
 *                                its two rates, the cost of a turn (0: a wire), the bytes of broadcasts that may wait,
 *                                how late a frame is, how late so many in a million are, and the time between beacons
 *   hold GATE TIME               nothing reaches the dialler for this long, and then all that waited does
 *   hear PORT                    takes the datagrams for all gates from this port
 *   trace FILE | trace           starts or ends a record of (gate, kind, time, bytes), as doubles
 *   stats                        bytes up, down, broadcast and on the wire for each gate, and how late deliveries were
 */
#include "layer.h"

enum { LOOK_EVERY = 500, LEAST_NAP = 100, CROWD = 8, CROWD_NAP = 1000 };

static int bound(int type, int port) {
  int fd = socket(AF_INET, type | SOCK_NONBLOCK, 0);
  struct sockaddr_in address = loopback(port, type == SOCK_DGRAM);
  option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
  if (bind(fd, (void *)&address, sizeof address) == 0) return fd;
  close(fd);
  return -1;
}

static void print_stats(void) {
  printf("{\"deliveries\":%lld,\"lateness\":%lld,\"gates\":[", (long long)deliveries, (long long)lateness);
  for (struct gate *gate = gates; gate < gates + gate_count; gate++)
    printf("%s{\"up\":%lld,\"down\":%lld,\"broadcast\":%lld,\"wire\":%lld}", gate > gates ? "," : "",
           (long long)gate->up, (long long)gate->down, (long long)gate->broadcast, (long long)gate->wire);
  puts("]}");
}

static void obey(const char *line) {
  static enum kind datagrams = DATAGRAMS;
  long long a, b, c, d, e, f, g, h, i;
  char path[512];
  int fd;
  if (strchr(line, '-') && strncmp(line, "trace", 5) != 0) {
    puts("null");
  } else if (sscanf(line, "gate %lld %lld %lld", &a, &b, &c) == 3 && gate_count < MAX_GATES && (fd = bound(SOCK_STREAM, a)) >= 0) {
    gates[gate_count] = (struct gate){.kind = GATE, .fd = fd, .port = a, .target = b, .udp = c};
    listen(fd, 1024);
    watch(EPOLL_CTL_ADD, fd, EPOLLIN, &gates[gate_count]);
    printf("%d\n", gate_count++);
  } else if (sscanf(line, "set %lld %lld %lld %lld %lld %lld %lld", &a, &b, &c, &d, &e, &f, &g) == 7 && a < gate_count) {
    gates[a].delay = b, gates[a].bits = c, gates[a].loss_ppm = d, gates[a].open = e, gates[a].jitter = f;
    gates[a].on_medium = g;
    limit_buffers(&gates[a]);
    puts("true");
  } else if (sscanf(line, "medium %lld %lld %lld %lld %lld %lld %lld %lld %lld", &a, &b, &c, &d, &e, &f, &g, &h, &i) == 9) {
    medium = (struct medium){a, b, c, d, e, f, g, h, i, {medium.free_at[UP], medium.free_at[DOWN]}};
    puts("true");
  } else if (sscanf(line, "hold %lld %lld", &a, &b) == 2 && a < gate_count) {
    gates[a].held_until = now() + b;
    puts("true");
  } else if (sscanf(line, "hear %lld", &a) == 1 && heard < 0 && (heard = bound(SOCK_DGRAM, a)) >= 0) {
    option(heard, SOL_SOCKET, SO_RCVBUF, 4 << 20);
    option(heard, SOL_SOCKET, SO_TIMESTAMPNS, 1);
    watch(EPOLL_CTL_ADD, heard, EPOLLIN, &datagrams);
    puts("true");
  } else if (strncmp(line, "trace", 5) == 0) {
    trace_to(sscanf(line, "trace %511[^\n]", path) == 1 ? need(fopen(path, "wb")) : NULL);
    puts("true");
  } else if (strncmp(line, "stats", 5) == 0) {
    print_stats();
  } else {
    puts("null");
  }
  fflush(stdout);
}

/* Says whether more is likely to come that cannot wait for the next look. */
static int handle(struct epoll_event event) {
  char line[600];
  switch (*(enum kind *)event.data.ptr) {
  case COMMANDS:
    if (!fgets(line, sizeof line, stdin)) exit(0);
    obey(line);
    break;
  case DATAGRAMS: read_datagrams(); break;
  case GATE: accept_at(event.data.ptr); break;
  case END: return handle_end(event);
  }
  return 0;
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
    for (int i = 0; i < ready; i++) urgent |= handle(events[i]);
    int64_t time = now(), left = flush_streams(time, flush_datagrams(time, time + MILLION));
    left -= now();
    /* A crowd's answers go in batches, as a network card hands them over: that is later, but costs far less. */
    int crowd = loaded_ends >= CROWD, least = crowd ? CROWD_NAP : LEAST_NAP, look = crowd ? CROWD_NAP : LOOK_EVERY;
    if (left < least) left = least;
    /* While messages keep coming, sleeping through them spares a wake-up for each. */
    int batching = crowd || (ready > 0 && !urgent);
    struct timespec wait = span(batching && left > look ? look : left);
    ppoll(&(struct pollfd){.fd = poller, .events = POLLIN}, !batching, &wait, NULL);
  }
}
