/**
 * Joins a flow of a tunnel to its socket at the exit. Each side's pace is passed on to the other, and when
 * either breaks, so does the other. The destination is handed over and not kept (R18).
 */
import { AssociationFlow } from '../../protocol/flows/association.js';
import type { Dialer, Stream } from '../../protocol/flows/dialer.js';
import type { Frame } from '../../protocol/flows/frames.js';
import type { Multiplexer } from '../../protocol/flows/multiplexer.js';
import { StreamFlow } from '../../protocol/flows/stream.js';
import type { Of } from '../../protocol/wire/codec.js';

const never = (): void => undefined;

/** Without a dialer, the request is refused. */
export function bridgeStream(multiplexer: Multiplexer, request: Of<Frame, 'open'>, dialer?: Dialer): void {
  /**
   * Upstream bytes that wait in the socket's buffer. The client gets credit for them only once that has
   * drained.
   */
  let undrained = 0;

  const drained = (): void => {
    const count = undrained;
    undrained = 0;
    flow.consumed(count);
  };

  const flow: StreamFlow = new StreamFlow(request.flow, multiplexer, {
    opened: never,
    failed: never,
    drain: never,
    // The exit reads only a bounded amount beyond what has been sent on, which is what bounds this flow's
    // queue.
    sent: (count) => exit?.consumed(count),
    data(bytes) {
      undrained += bytes.length;
      if (exit?.write(bytes)) drained();
    },
    ended: () => exit?.end(),
    reset: () => exit?.reset(),
  });
  multiplexer.add(flow).credit(request.window);
  const exit: Stream | undefined = dialer?.connect(request.to, {
    opened: () => flow.accept(),
    failed: (failure) => flow.refuse(failure),
    data: (bytes) => flow.write(bytes),
    ended: () => flow.end(),
    reset: () => flow.reset(),
    drain: drained,
  });
  if (!exit) flow.refuse('not-ready');
}

/** Without a dialer, the request is refused. */
export function bridgeAssociation(multiplexer: Multiplexer, id: number, dialer?: Dialer): void {
  const flow: AssociationFlow = new AssociationFlow(id, multiplexer, {
    opened: never,
    failed: never,
    datagram: (to, bytes) => exit?.send(to, bytes),
    closed: () => exit?.close(),
  });
  multiplexer.add(flow);
  const exit = dialer?.associate({
    opened: () => flow.accept(),
    failed: (failure) => flow.refuse(failure),
    datagram: (from, bytes) => flow.send(from, bytes),
    closed: () => flow.close(),
  });
  if (!exit) flow.refuse('not-ready');
}
