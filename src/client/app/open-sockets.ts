/**
 * Counts the sockets that a persona's applications hold open, since those keep it alive however quiet they are (R20).
 * A stream stops counting once its application has sent its end. If it counted until the relay's end came too, the
 * relay could withhold that, and so link requests that lie hours apart.
 */
import type { Dialer } from '../../protocol/flows/dialer.js';
import { observed } from './observed-dialer.js';

export class OpenSockets {
  count = 0;

  watch(dialer: Dialer): Dialer {
    return observed(dialer, () => {
      let open = true;
      this.count++;
      const leave = (): void => {
        this.count -= Number(open);
        open = false;
      };
      return { ending: leave, over: leave };
    });
  }
}
