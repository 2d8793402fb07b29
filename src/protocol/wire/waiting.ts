/** Says why a channel is not running. Clients, guards and the relay all use these words. */
import type { Group } from '../group/group.js';
import type { Waiting } from './messages.js';

export const NOT_WAITING: Waiting = { cause: 'nothing', detail: 0 };

export function explainWaiting(group: Group, { cause, detail }: Waiting): string | undefined {
  switch (cause) {
    case 'nothing':
      return undefined;
    case 'guard':
      return `Waiting for guard ${group.guards[detail]?.name ?? detail + 1}: the network runs only with every guard.`;
    case 'members':
      return 'Waiting for a second client: nobody can hide alone.';
    case 'back-off':
      return `This client was late or rejoined too often, so the relay lets it in after ${detail} s.`;
  }
}
