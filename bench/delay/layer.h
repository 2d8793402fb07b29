/* What the parts of the delay layer share. Times are in microseconds, and rates in bits a second. */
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

enum { MAX_GATES = 256, MAX_QUEUE = 8 << 20, ROUTER_BUFFER = 64 << 10, MILLION = 1000000 };
enum kind { COMMANDS, DATAGRAMS, GATE, END };
enum traced { TRACED_DATAGRAM, TRACED_RECORD };
/* Up is from the side that dialled. */
enum direction { UP, DOWN };

/* The gates that one broadcast reaches all hold the same payload. */
struct payload { int holders; unsigned char bytes[]; };
struct chunk { struct chunk *next; int64_t due; int size, sent; struct payload *payload; };
struct queue { struct chunk *first, *last; int64_t bytes; };

/* One member's way to the relay, or the relay's to one guard. */
struct gate {
  enum kind kind;
  int fd, port, target, udp, open, on_medium;
  int64_t delay, jitter, held_until, bits, loss_ppm;
  /* When its own link has sent all that it was given, in each direction. */
  int64_t free_at[2];
  /* Payload by kind, and all bytes of all packets. */
  int64_t up, down, broadcast, wire;
  /* It has missed a fragment of the datagram that is on its way. */
  int missed;
  struct queue datagrams;
};

/* What gates share: the relay's port, which has a wire for each direction, or the air, if a turn has a cost. */
struct medium {
  int64_t bits, broadcast_bits, turn, queue_bytes, delay, jitter, spike, spike_ppm, beacon;
  int64_t free_at[2];
};

/* system.c */
extern int poller;
extern unsigned char buffer[1 << 16];
extern int64_t deliveries, lateness;
void *need(void *pointer);
int64_t now(void);
void option(int fd, int level, int name, int value);
struct sockaddr_in loopback(int port, int broadcast);
void watch(int operation, int fd, int events, void *owner);
int receive(int fd, int most, int64_t *arrival);
struct payload *keep(int size);
void push(struct queue *queue, struct payload *payload, int size, int64_t due);
void pop(struct queue *queue);
int64_t sooner(int64_t time, struct queue *queue);
void hold_back(struct queue *queue, struct gate *gate);
void count_delivery(struct chunk *chunk);
void trace_to(FILE *file);
void note(struct gate *gate, enum traced kind, int64_t time, int bytes);

static inline int64_t later_of(int64_t a, int64_t b) { return a > b ? a : b; }
static inline int64_t least_of(int64_t a, int64_t b) { return a < b ? a : b; }

/* model.c */
extern struct gate gates[MAX_GATES];
extern int gate_count;
extern struct medium medium;
int64_t least_delay(struct gate *gate);
int largest_read(struct gate *gate);
int64_t next_read(struct gate *gate, enum direction direction, int64_t last_turn);
int64_t carry_segments(struct gate *gate, enum direction direction, int size, int64_t arrival, int64_t *turn);
int64_t broadcast_time(int64_t arrival);
int medium_has_room(int64_t bytes, int64_t arrival);
int64_t next_fragment(void);
int carry_fragment(struct chunk *datagram);

/* streams.c */
extern int loaded_ends;
void accept_at(struct gate *gate);
void limit_buffers(struct gate *gate);
int handle_end(struct epoll_event event);
int64_t flush_streams(int64_t time, int64_t next);

/* datagrams.c */
extern int heard, sender;
void read_datagrams(void);
int64_t flush_datagrams(int64_t time, int64_t next);
