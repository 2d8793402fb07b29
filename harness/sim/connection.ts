/** Simulated TCP connections: ordered and reliable, with delay, and with TCP's ever slower retries through a gap. */

/** How long a real link that carries no session takes to give up on a silent peer. */
export const DEAD_LINK_MS = 10_000;
const FIRST_RETRY_MS = 200;
const LOST = 'the connection was lost';

/**
 * Joins two ends, each a `node` and an `accept` that takes a link. `delay(message)` is asked for each message; order is
 * kept whatever it says. Nothing arrives while `dark()`. With `deadMs`, both ends give up once a message is that overdue.
 * `carry(node, length, arrive)` stands for queues on the way to that node, which come before the delay and must keep order.
 */
export function connect(
  clock,
  ends,
  { delay, dark, deadMs = Infinity, carry = (_, __, arrive) => arrive() },
) {
  const sides = ends.map((end) => ({ ...end, life: end.node.life, open: true, arrival: 0, held: [] }));
  let severed = false;

  const deliver = (to, action) => to.life.wake(() => to.open && action());
  const retry = (to, waitMs, overdueMs) => {
    if (!to.open || severed) return;
    if (overdueMs >= deadMs)
      for (const side of sides) deliver(side, () => side.notice('the peer has gone silent'));
    else if (dark())
      clock.after(Math.min(waitMs, deadMs - overdueMs), () => retry(to, 2 * waitMs, overdueMs + waitMs));
    else for (const action of to.held.splice(0)) deliver(to, action);
  };
  const later = (to, action, message) =>
    carry(to.node, message?.length ?? 0, () => propagate(to, action, message));
  const propagate = (to, action, message) => {
    to.arrival = Math.max(to.arrival, clock.now() + delay(message));
    clock.after(to.arrival - clock.now(), () => {
      if (severed) return;
      if (to.held.length === 0 && !dark()) to.node.receive(message?.length ?? 0, () => deliver(to, action));
      else if (to.held.push(action) === 1) retry(to, FIRST_RETRY_MS, 0);
    });
  };
  const end = (side) => {
    side.open = false;
    side.node.connections.delete(side);
  };

  sides.forEach((side, index) => {
    const to = sides[1 - index];
    side.link = {
      send(message) {
        if (!side.open) return;
        const bytes = Buffer.from(message);
        later(to, () => to.events.message(bytes), bytes);
      },
      close(reason) {
        if (!side.open) return;
        end(side);
        later(to, () => to.notice(reason));
      },
    };
    side.notice = (reason, abrupt = false) => {
      end(side);
      side.events.closed(reason, abrupt);
    };
    /** This side is gone without a word. The other notices after `afterMs`. */
    side.vanish = (afterMs) => {
      end(side);
      clock.after(afterMs, () => later(to, () => to.notice(LOST, true)));
    };
    /** No packet passes any more. With `noticed`, this side is told so. */
    side.sever = (noticed) => {
      severed = true;
      if (noticed) deliver(side, () => side.notice(LOST, true));
    };
    side.node.connections.add(side);
  });
  for (const side of sides) side.events = side.accept(side.link);
}
