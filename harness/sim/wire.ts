/** One end of a link as a machine sees it, with hooks for a test to listen or meddle. */
import { decode, encode } from '../../src/protocol/wire/codec.js';

function filter(hook, codec, bytes, other) {
  const result = hook?.(decode(codec, bytes), other);
  if (result === undefined) return [bytes];
  return (Array.isArray(result) ? result : [result]).map((each) =>
    ArrayBuffer.isView(each) ? each : encode(codec, each),
  );
}

/**
 * Stands between `under`, a connection or a session, and the machine that `accept` hands it to. A node's `outgoing` and
 * `incoming` hooks get each decoded message and the other node, and return what goes on in its place: a message,
 * raw bytes, or a list of these (so `[]` drops it). Returning nothing lets it pass unchanged.
 */
export function hooked({ node, peer, sends, receives, closed }, under, accept) {
  const { network } = node;
  const side = {
    peer,
    open: true,
    /** Puts a message or raw bytes on the link as if this side had sent it, past its own hook. */
    inject: (message) => under.send(ArrayBuffer.isView(message) ? message : encode(sends, message)),
    /** Ends the link for both sides, and neither machine has asked for that. */
    abort(reason) {
      under.close(reason);
      notice(reason);
    },
    forget() {
      side.open = false;
      node.links.delete(side);
    },
    link: {
      send(bytes) {
        if (side.open) filter(node.outgoing, sends, bytes, peer).forEach(side.inject);
      },
      close(reason) {
        if (!side.open) return;
        side.forget();
        network.closures.push({ by: node.name, with: peer.name, reason, at: network.clock.now() });
        closed?.();
        under.close(reason);
      },
      get heardAt() {
        return under.heardAt;
      },
      get returnedAt() {
        return under.returnedAt;
      },
    },
  };
  function notice(reason) {
    if (!side.open) return;
    side.forget();
    events.closed(reason);
    closed?.();
  }

  node.links.add(side);
  const events = accept(side.link);
  return {
    message(bytes) {
      for (const each of filter(node.incoming, receives, bytes, peer)) if (side.open) events.message(each);
    },
    closed: notice,
  };
}
