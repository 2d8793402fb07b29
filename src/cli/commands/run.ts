/** `prifi relay`, `prifi guard` and `prifi client`: run until a signal or the end of `prifi finish`, then leave politely. */
import type { Role } from '../../protocol/group/group.js';
import { START } from '../../roles.js';
import { aborted, interruption } from '../../system/signals.js';
import { demoteEngineThreads, tuneEngine } from '../../system/v8-settings.js';
import type { Handler } from '../command.js';

export const run =
  (role: Role): Handler =>
  async (args) => {
    // Before the start, so that a signal during it is not fatal.
    const signal = interruption();
    demoteEngineThreads();
    const { node, stop } = await START[role](args.home(), args.overrides());
    const rounds = (): number => {
      const status = node.status();
      // Take the minimum over all channels. V8's tuning affects timing, so it must not depend on which channel
      // carries this client's traffic (R14).
      return 'channels' in status && status.channels.length > 0
        ? Math.min(...status.channels.map(({ round }) => round))
        : 0;
    };
    tuneEngine(role === 'client' ? rounds : undefined);
    await Promise.race([aborted(signal), ...(node.finished ? [node.finished] : [])]);
    await stop();
    return 0;
  };
