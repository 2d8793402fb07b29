/**
 * A request times out only if no round's cut-off follows it for several seconds, as when a guard is away. Once a slot
 * may have carried it, it waits like an open flow. Otherwise the relay could withhold the reply from one client, and
 * see whether the request is given up. A `waiting` message fails no request either: it can go to one client alone.
 */
import type { Dialer } from '../../protocol/flows/dialer.js';
import type { Alarm, Clock } from '../../protocol/host/host.js';
import { requestTimeoutMs, stallMs, type Mailbox } from '../shared/mailbox.js';

export function withRequestTimeout(
  dialer: Dialer,
  clock: Clock,
  mailbox: Mailbox,
  idlePaceMs: () => number,
): Dialer {
  const watch = (giveUp: () => void): Alarm => {
    const [asked, pace] = [clock.now(), idlePaceMs()];
    return clock.after(requestTimeoutMs(pace), () => {
      if (mailbox.stalledAfter(asked, stallMs(pace))) giveUp();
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
