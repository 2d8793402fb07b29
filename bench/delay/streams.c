/* TCP connections, each forwarded from a gate's port to its target. */
#include "layer.h"

enum { MAX_ENDS = 2048, BULK_BYTES = 4096, SHORT_DELAY = 1000 };

/* One socket of a forwarded connection, with what was read from it and waits to go to its peer. */
struct end {
  enum kind kind;
  int fd, dialler, ended, done, blocked, watched;
  struct gate *gate;
  struct end *peer;
  struct queue queue;
  int64_t last_turn;
  int header_seen, record_size, record_left;
};

static struct end *ends[MAX_ENDS];
static int end_count;
int loaded_ends;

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

static enum direction direction_of(struct end *end) { return end->dialler ? UP : DOWN; }

static int64_t next_read_of(struct end *end) { return next_read(end->gate, direction_of(end), end->last_turn); }

static int may_read(struct end *end, int64_t time) {
  struct gate *gate = end->gate;
  int64_t most = gate->bits ? gate->bits * gate->delay / 8 / MILLION + 2 * ROUTER_BUFFER : MAX_QUEUE;
  return !end->ended && end->queue.bytes < most && next_read_of(end) <= time;
}

static void rewatch(struct end *end, int64_t time) {
  int events = (may_read(end, time) ? EPOLLIN : 0) | (end->peer->blocked ? EPOLLOUT : 0);
  if (events == end->watched) return;
  watch(!events ? EPOLL_CTL_DEL : end->watched ? EPOLL_CTL_MOD : EPOLL_CTL_ADD, end->fd, events, end);
  end->watched = events;
}

static void read_end(struct end *end) {
  struct gate *gate = end->gate;
  int64_t arrival, time = now();
  for (int most = largest_read(gate), size = most; size == most && may_read(end, time);) {
    size = receive(end->fd, most, &arrival);
    if (size < 0 && errno == EAGAIN) return;
    if (size <= 0) { size = 0; end->ended = 1; }
    if (end->dialler) { gate->up += size; note_records(end, size, arrival); } else gate->down += size;
    push(&end->queue, keep(size), size, carry_segments(gate, direction_of(end), size, arrival, &end->last_turn));
    /* Without a rate, nothing else would end this loop. */
    if (!gate->bits && !gate->on_medium) return;
  }
}

/* Says whether the stream cannot wait for the next look: it is in bulk, or has hardly any delay. */
int handle_end(struct epoll_event event) {
  struct end *end = event.data.ptr;
  if (event.events & ~EPOLLIN) end->peer->blocked = 0;
  if (event.events & ~EPOLLOUT) read_end(end);
  return end->queue.first && (end->queue.last->size >= BULK_BYTES || least_delay(end->gate) < SHORT_DELAY);
}

/* An empty chunk stands for the end of the stream. */
static void flush_end(struct end *end, int64_t time) {
  for (struct chunk *chunk; !end->blocked && (chunk = end->queue.first) && chunk->due <= time;) {
    if (chunk->size == 0) {
      shutdown(end->peer->fd, SHUT_WR);
      end->done = 1;
    } else {
      unsigned char *rest = chunk->payload->bytes + chunk->sent;
      int sent = send(end->peer->fd, rest, chunk->size - chunk->sent, MSG_NOSIGNAL | MSG_DONTWAIT);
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

/* Otherwise the kernel would take in megabytes ahead of a slow link, and the sender would feel no push-back. */
void limit_buffers(struct gate *gate) {
  for (int i = 0; i < end_count; i++)
    if (ends[i]->gate == gate && (gate->bits || gate->on_medium))
      option(ends[i]->fd, SOL_SOCKET, SO_RCVBUF, 2 * ROUTER_BUFFER);
}

static struct end *add_end(struct gate *gate, int fd, int dialler) {
  struct end *end = ends[end_count++] = need(malloc(sizeof *end));
  *end = (struct end){.kind = END, .fd = fd, .dialler = dialler, .gate = gate};
  option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
  option(fd, SOL_SOCKET, SO_TIMESTAMPNS, 1);
  return end;
}

void accept_at(struct gate *gate) {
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
  limit_buffers(gate);
}

/* Sends all that is due and frees finished connections. Gives the next time to look, or `next` if that is sooner. */
int64_t flush_streams(int64_t time, int64_t next) {
  loaded_ends = 0;
  for (int i = 0; i < end_count; i++) if (!ends[i]->dialler) hold_back(&ends[i]->queue, ends[i]->gate);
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
        rewatch(pair[side], time);
        if (next_read_of(pair[side]) > time) next = least_of(next, next_read_of(pair[side]));
        loaded_ends += pair[side]->queue.first != NULL;
        if (!pair[side]->blocked) next = sooner(next, &pair[side]->queue);
      }
    }
    if (finished) end_count -= 2;
  }
  return next;
}
