/**
 * Fails a request of which the relay shows no sign, as when a guard is away. The relay's own word that the network
 * is stalled must not do this: it could tell some clients only, and see afterwards whose requests were made.
 */
import type { Dialer } from '../protocol/flows/dialer.js';
import type { Alarm, Clock } from '../protocol/host.js';

/** Longer than blame waits for a silent client, and than the few idle rounds that a request takes on a slow channel. */
export const requestPatienceMs = (idlePaceMs: number): number => 7500 + 8 * idlePaceMs;

interface Signs {
  /** Counts the records that have come. Any one will do, since the relay acknowledges every packet. */
  records(): number;
  patienceMs(): number;
}

export function withPatience(dialer: Dialer, clock: Clock, signs: Signs): Dialer {
  const watch = (giveUp: () => void): Alarm => {
    const before = signs.records();
    return clock.after(signs.patienceMs(), () => {
      if (signs.records() === before) giveUp();
    });
  };
  const ending =
    <A extends unknown[]>(alarm: Alarm, action: (...args: A) => void) =>
    (...args: A): void => {
      alarm.cancel();
      action(...args);
    };

  return {
    connect(to, events) {
      const alarm = watch(() => {
        stream.reset();
        events.failed('not-ready');
      });
      const stream = dialer.connect(to, {
        opened: ending(alarm, () => events.opened()),
        failed: ending(alarm, (failure) => events.failed(failure)),
        reset: ending(alarm, () => events.reset()),
        data: (bytes) => events.data(bytes),
        ended: () => events.ended(),
        drain: () => events.drain(),
      });
      return {
        write: (bytes) => stream.write(bytes),
        end: () => stream.end(),
        consumed: (count) => stream.consumed(count),
        reset: ending(alarm, () => stream.reset()),
      };
    },
    associate(events) {
      const alarm = watch(() => {
        association.close();
        events.failed('not-ready');
      });
      const association = dialer.associate({
        opened: ending(alarm, () => events.opened()),
        failed: ending(alarm, (failure) => events.failed(failure)),
        closed: ending(alarm, () => events.closed()),
        datagram: (from, bytes) => events.datagram(from, bytes),
      });
      return {
        send: (to, bytes) => association.send(to, bytes),
        close: ending(alarm, () => association.close()),
      };
    },
  };
}
