/*
 * When bytes arrive. They take a turn on the medium, cross the gate's own link, and then wait out its delay. Each of the
 * two is a first-in first-out queue, kept as the time at which it will be free. A sender may book its next turn only once
 * its last has begun, so senders take turns, and what piles up meanwhile shares one turn.
 */
#include "layer.h"

/* Ethernet with an MTU of 1,500. Headers are Ethernet's and IPv4's, and TCP's with time stamps. */
enum { SEGMENT = 1448, TCP_HEADERS = 66, SEGMENTS_PER_ACK = 2, FRAGMENT = 1480, IP_HEADERS = 34, UDP_HEADER = 8 };
enum { LARGEST_TURN = 43 * SEGMENT, WIRED_READ = 11 * SEGMENT, SLOW_READ = 3 * SEGMENT };
/* A wire has no turns to share, so a stream may book this far ahead, which spares wake-ups. */
enum { WIRED_AHEAD = 2000 };

struct gate gates[MAX_GATES];
int gate_count;
struct medium medium;
static int64_t last_broadcast_turn;

static int64_t divide_up(int64_t a, int64_t b) { return (a + b - 1) / b; }
static int64_t up_to(int64_t most) { return most ? random() % (most + 1) : 0; }
static int happens(int64_t ppm) { return ppm && random() % MILLION < ppm; }
static int64_t time_for(int64_t bytes, int64_t bits) { return bits ? (bytes * 8 * MILLION + bits / 2) / bits : 0; }

/* Gives the time at which the booking begins. */
static int64_t book(int64_t *free_at, int64_t ready, int64_t length) {
  int64_t start = later_of(*free_at, ready);
  *free_at = start + length;
  return start;
}

static int64_t *medium_free_at(enum direction direction) { return &medium.free_at[medium.turn ? UP : direction]; }

static int64_t medium_delay(void) {
  return happens(medium.spike_ppm) ? medium.spike : medium.delay + up_to(medium.jitter);
}

int64_t least_delay(struct gate *gate) { return gate->delay + (gate->on_medium ? medium.delay : 0); }

int largest_read(struct gate *gate) {
  return gate->bits ? SLOW_READ : !gate->on_medium ? (int)sizeof buffer : medium.turn ? LARGEST_TURN : WIRED_READ;
}

/* Until then a stream is not read, which pushes back on its sender. */
int64_t next_read(struct gate *gate, enum direction direction, int64_t last_turn) {
  int64_t time = gate->on_medium ? last_turn - (medium.turn ? 0 : WIRED_AHEAD) : 0;
  return gate->bits ? later_of(time, gate->free_at[direction] - time_for(ROUTER_BUFFER, gate->bits)) : time;
}

/* Gives the time at which these bytes of a stream arrive. Their acknowledgements take room, but nothing waits for them. */
int64_t carry_segments(struct gate *gate, enum direction direction, int size, int64_t arrival, int64_t *turn) {
  int64_t segments = divide_up(size, SEGMENT), bytes = size + segments * TCP_HEADERS;
  int64_t acks = divide_up(segments, SEGMENTS_PER_ACK) * TCP_HEADERS, time = arrival, delay = 0;
  gate->wire += bytes + acks;
  if (gate->on_medium) {
    *turn = book(medium_free_at(direction), arrival, medium.turn + time_for(bytes, medium.bits));
    time = *medium_free_at(direction);
    book(medium_free_at(!direction), arrival, medium.turn + time_for(acks, medium.bits));
    delay = medium_delay();
  }
  if (gate->bits) {
    book(&gate->free_at[direction], time, time_for(bytes, gate->bits));
    book(&gate->free_at[!direction], arrival, time_for(acks, gate->bits));
    time = gate->free_at[direction];
  }
  return time + delay + gate->delay + up_to(gate->jitter);
}

/* Where stations doze, a broadcast waits for the next beacon. */
int64_t broadcast_time(int64_t arrival) {
  return medium.beacon ? divide_up(arrival, medium.beacon) * medium.beacon : arrival;
}

/* Whether so many bytes of broadcasts may wait. On a wire they queue behind all that is booked. */
int medium_has_room(int64_t bytes, int64_t arrival) {
  if (!medium.bits) return 1;
  int64_t booked = medium.turn ? 0 : later_of(0, medium.free_at[DOWN] - arrival) * medium.bits / 8 / MILLION;
  return booked + bytes <= medium.queue_bytes;
}

/* In the air, each fragment of a broadcast waits for a turn of its own. */
int64_t next_fragment(void) { return medium.turn ? last_broadcast_turn : 0; }

/* Takes a fragment across the gate's own link, unless its queue is full. Gives the time at which it is across. */
static int64_t cross_link(struct gate *gate, int bytes, int64_t time) {
  int64_t length = time_for(bytes, gate->bits);
  if (gate->bits && gate->free_at[DOWN] + length - time > time_for(ROUTER_BUFFER, gate->bits)) {
    gate->missed = 1;
    return time;
  }
  gate->wire += bytes;
  gate->missed |= happens(gate->loss_ppm);
  return gate->bits ? book(&gate->free_at[DOWN], time, length) + length : time;
}

/* Sends the next IP fragment, and says whether it was the last. Then the gates that missed none get the datagram. */
int carry_fragment(struct chunk *datagram) {
  int left = datagram->size + UDP_HEADER - datagram->sent, last = left <= FRAGMENT;
  int bytes = least_of(left, FRAGMENT) + IP_HEADERS;
  int64_t length = medium.turn + time_for(bytes, medium.broadcast_bits);
  last_broadcast_turn = book(medium_free_at(DOWN), datagram->due, length);
  int64_t delay = last ? medium_delay() : 0;
  for (struct gate *gate = gates; gate < gates + gate_count; gate++) {
    if (datagram->sent == 0) gate->missed = 0;
    if (!gate->udp || !gate->open) continue;
    int64_t time = cross_link(gate, bytes, last_broadcast_turn + length);
    if (last && !gate->missed && gate->datagrams.bytes < MAX_QUEUE)
      push(&gate->datagrams, datagram->payload, datagram->size, time + delay + gate->delay + up_to(gate->jitter));
  }
  datagram->sent += FRAGMENT;
  return last;
}
