/* The relay's broadcasts, which wait for the medium and then go to every gate. */
#include "layer.h"

int heard = -1, sender;
static struct queue waiting;

static void send_fragments(int64_t time) {
  while (waiting.first && later_of(waiting.first->due, next_fragment()) <= time)
    if (carry_fragment(waiting.first)) pop(&waiting);
}

void read_datagrams(void) {
  int64_t arrival;
  for (int turn = 0, size; turn < 256 && (size = receive(heard, sizeof buffer, &arrival)) >= 0; turn++) {
    if (medium_has_room(waiting.bytes + size, arrival)) push(&waiting, keep(size), size, broadcast_time(arrival));
    send_fragments(arrival);
  }
}

/* One datagram a gate in each pass, from a random gate on, so that no client is always served first. */
static void deliver(int64_t time) {
  for (int more = gate_count; more;) {
    more = 0;
    for (int i = 0, first = random() % gate_count; i < gate_count; i++) {
      struct gate *gate = &gates[(first + i) % gate_count];
      struct chunk *chunk = gate->datagrams.first;
      if (!chunk || chunk->due > time) continue;
      struct sockaddr_in to = loopback(gate->port, gate->udp == 2);
      note(gate, TRACED_DATAGRAM, now(), chunk->size);
      sendto(sender, chunk->payload->bytes, chunk->size, 0, (void *)&to, sizeof to);
      gate->broadcast += chunk->size;
      count_delivery(chunk);
      pop(&gate->datagrams);
      more = 1;
    }
  }
}

/* Sends all that is due. Gives the next time to look, or `next` if that is sooner. */
int64_t flush_datagrams(int64_t time, int64_t next) {
  send_fragments(time);
  if (waiting.first) next = least_of(next, later_of(waiting.first->due, next_fragment()));
  for (int i = 0; i < gate_count; i++) hold_back(&gates[i].datagrams, &gates[i]);
  deliver(time);
  for (int i = 0; i < gate_count; i++) next = sooner(next, &gates[i].datagrams);
  return next;
}
