/** A dialer that tells an observer how far each of its flows has come, before the flow or its user hears of it. */
import type { Dialer } from '../../protocol/flows/dialer.js';

export interface FlowObserver {
  readonly opened?: () => void;
  /** Its user has sent its end. */
  readonly ending?: () => void;
  /** It has failed, or was reset or closed by either side. */
  readonly over: () => void;
}

/** `observe` is called for each request, with a way to fail it while it is not yet open. */
export function observed(dialer: Dialer, observe: (giveUp: () => void) => FlowObserver): Dialer {
  const after =
    <A extends unknown[]>(first: (() => void) | undefined, action: (...args: A) => void) =>
    (...args: A): void => {
      first?.();
      action(...args);
    };

  return {
    connect(to, events) {
      const { opened, ending, over } = observe(() => {
        stream.reset();
        events.failed('not-ready');
      });
      const stream = dialer.connect(to, {
        opened: after(opened, () => events.opened()),
        failed: after(over, (failure) => events.failed(failure)),
        reset: after(over, () => events.reset()),
        data: (bytes) => events.data(bytes),
        ended: () => events.ended(),
        drain: () => events.drain(),
      });
      return {
        write: (bytes) => stream.write(bytes),
        consumed: (count) => stream.consumed(count),
        end: after(ending, () => stream.end()),
        reset: after(over, () => stream.reset()),
      };
    },
    associate(events) {
      const { opened, over } = observe(() => {
        association.close();
        events.failed('not-ready');
      });
      const association = dialer.associate({
        opened: after(opened, () => events.opened()),
        failed: after(over, (failure) => events.failed(failure)),
        closed: after(over, () => events.closed()),
        datagram: (from, bytes) => events.datagram(from, bytes),
      });
      return {
        send: (to, bytes) => association.send(to, bytes),
        close: after(over, () => association.close()),
      };
    },
  };
}
