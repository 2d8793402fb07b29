import type { Dialer } from '../../protocol/flows/dialer.js';
import type { Clock } from '../../protocol/host/host.js';
import { requestTimeoutMs, stallMs, type Stalls } from '../shared/stalls.js';
import { observed } from './observed-dialer.js';

export const withRequestTimeout = (
  dialer: Dialer,
  clock: Clock,
  stalls: Stalls,
  idlePaceMs: () => number,
): Dialer =>
  observed(dialer, (giveUp) => {
    const [asked, pace] = [clock.now(), idlePaceMs()];
    const alarm = clock.after(requestTimeoutMs(pace), () => {
      if (stalls.stalledAfter(asked, stallMs(pace))) giveUp();
    });
    return { opened: () => alarm.cancel(), over: () => alarm.cancel() };
  });
