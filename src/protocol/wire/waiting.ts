/** What a `waiting` message says while the channel runs. `node/causes.ts` puts the other causes into words. */
import type { Waiting } from './messages.js';

export const NOT_WAITING: Waiting = { cause: 'nothing', detail: 0 };
