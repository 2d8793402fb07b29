/**
 * Joins a flow of a tunnel to its socket at the exit. Each side's pace is passed on to the other, and when
 * either breaks, so does the other. The destination is handed over and not kept (R18).
 */
import { AssociationFlow } from '../../protocol/flows/association.js';
import type { Stream } from '../../protocol/flows/dialer.js';
import type { Frame } from '../../protocol/flows/frames.js';
import type { Multiplexer } from '../../protocol/flows/multiplexer.js';
import { trimmed } from '../../protocol/flows/queues.js';
import { StreamFlow } from '../../protocol/flows/stream.js';
import type { Of } from '../../protocol/wire/codec.js';
import type { Account } from '../budget/budget.js';
import type { ChargingDialer } from '../budget/dialer.js';

const never = (): void => undefined;

/** Without a dialer, the request is refused. */
export function bridgeStream(
  multiplexer: Multiplexer,
  account: Account,
  request: Of<Frame, 'open'>,
  dialer?: ChargingDialer,
): void {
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
      if (exit?.write(trimmed(bytes))) drained();
    },
    ended: () => exit?.end(),
    reset: () => exit?.reset(),
  });
  flow.meter = account.memory.claim(0, () => {
    exit?.reset();
    flow.shed();
  });
  multiplexer.add(flow).credit(request.window);
  const exit: Stream | undefined = dialer?.connect(
    request.to,
    {
      opened: () => flow.accept(),
      failed: (failure) => flow.refuse(failure),
      data(bytes) {
        flow.write(bytes);
        account.settle();
      },
      ended: () => flow.end(),
      reset: () => flow.reset(),
      drain: drained,
    },
    account,
  );
  if (!exit) flow.refuse('not-ready');
}

/** Without a dialer, the request is refused. */
export function bridgeAssociation(
  multiplexer: Multiplexer,
  account: Account,
  id: number,
  dialer?: ChargingDialer,
): void {
  const flow: AssociationFlow = new AssociationFlow(id, multiplexer, {
    opened: never,
    failed: never,
    datagram: (to, bytes) => exit?.send(to, bytes),
    closed: () => exit?.close(),
  });
  flow.meter = account.memory.claim(0, () => {
    exit?.close();
    flow.shed();
  });
  multiplexer.add(flow);
  const exit = dialer?.associate(
    {
      opened: () => flow.accept(),
      failed: (failure) => flow.refuse(failure),
      datagram(from, bytes) {
        flow.send(from, bytes);
        account.settle();
      },
      closed: () => flow.close(),
    },
    account,
  );
  if (!exit) flow.refuse('not-ready');
}
