/** `prifi relay`, `prifi guard` and `prifi client`: run until a signal, then leave politely. */
import { demoteEngineThreads, tuneEngine } from '../control/engine.js';
import { aborted, interruption } from '../control/signals.js';
import type { Role } from '../control/status.js';
import type { Handler } from './command.js';
import { START } from './start.js';

export const run =
  (role: Role): Handler =>
  async (args) => {
    // Before the start, so that a signal during it is not fatal.
    const signal = interruption();
    demoteEngineThreads();
    const { node, stop } = await START[role](args.home(), args.overrides());
    const rounds = (): number => {
      const status = node.status();
      // Of all channels, since nothing may depend on which of them carries (R14).
      return 'channels' in status && status.channels.length > 0
        ? Math.min(...status.channels.map(({ round }) => round))
        : 0;
    };
    tuneEngine(role === 'client' ? rounds : undefined);
    await aborted(signal);
    await stop();
    return 0;
  };
