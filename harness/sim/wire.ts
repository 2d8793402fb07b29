/** Simulated links: ordered and reliable, with delay, and with a hook at each end for a test to listen or meddle. */
import { decode, encode } from '../../src/protocol/wire/codec.js';

/**
 * Joins two nodes. `delay()` is asked for each message; order is kept whatever it says. A node's `outgoing` and
 * `incoming` hooks get each decoded message and the other node, and return what goes on in its place: a message,
 * raw bytes, or a list of these (so `[]` drops it). Returning nothing lets it pass unchanged.
 */
export function connect(network, ends, delay) {
  const { clock } = network;
  const sides = ends.map((end) => ({ ...end, open: true, events: undefined, arrival: 0 }));
  const otherOf = (side) => sides[1 - sides.indexOf(side)];

  const filter = (hook, codec, bytes, other) => {
    const result = hook?.(decode(codec, bytes), other);
    if (result === undefined) return [bytes];
    return (Array.isArray(result) ? result : [result]).map((each) =>
      ArrayBuffer.isView(each) ? each : encode(codec, each),
    );
  };
  const later = (to, action) => {
    to.arrival = Math.max(to.arrival, clock.now() + delay());
    clock.after(to.arrival - clock.now(), () => to.life.wake(() => to.open && action()));
  };
  const end = (side) => {
    side.open = false;
    side.node.links.delete(side);
  };

  for (const side of sides) {
    const to = otherOf(side);
    side.peer = to.node;
    side.life = side.node.life;
    /** Puts a message or raw bytes on the link as if this side had sent it, past its own hook. */
    side.inject = (message) => {
      const bytes = Buffer.from(ArrayBuffer.isView(message) ? message : encode(side.sends, message));
      later(to, () => {
        for (const each of filter(to.node.incoming, side.sends, bytes, side.node)) {
          if (to.open) to.events.message(each);
        }
      });
    };
    side.link = {
      send(bytes) {
        if (side.open) filter(side.node.outgoing, side.sends, bytes, to.node).forEach(side.inject);
      },
      close(reason) {
        if (!side.open) return;
        end(side);
        network.closures.push({ by: side.node.name, with: to.node.name, reason, at: clock.now() });
        side.closed?.();
        later(to, () => to.notice(reason));
      },
    };
    side.notice = (reason) => {
      if (!side.open) return;
      end(side);
      side.events.closed(reason);
      side.closed?.();
    };
    /** This side is gone without a word. The other notices after `afterMs`. */
    side.vanish = (afterMs) => {
      end(side);
      clock.after(afterMs, () => later(to, () => to.notice('the connection was lost')));
    };
    side.node.links.add(side);
  }
  for (const side of sides) side.events = side.accept(side.link);
}
