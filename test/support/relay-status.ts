/** A relay's status with something in every field, and with names that try to be markup. */
import { noTotals } from '../../src/node/status.js';

export const MARKUP = '<img src=x onerror="alert(1)">';

export const RELAY_STATUS = {
  role: 'relay',
  state: 'ready',
  name: `relay ${MARKUP}`,
  group: `</title>${MARKUP}`,
  serial: 4,
  epoch: 3,
  round: 40,
  members: 2,
  channels: [{ name: `main ${MARKUP}`, state: 'ready', epoch: 3, round: 40, members: 2 }],
  clients: [
    { name: 'laptop-1', state: 'member' },
    { name: MARKUP, state: 'member' },
    { name: 'laptop-3', state: 'convicted' },
  ],
  guards: [{ name: 'a "guard" \\ é', state: 'connected', padBuffer: 12_300 }],
  verdicts: [{ accused: 'laptop-3', role: 'client', basis: 'proof', why: `it set a trap bit ${MARKUP}` }],
  flows: 7,
  totals: { ...noTotals(), rounds: 40, roundMs: 1500 },
};
