/** A change that waits for the user's consent, as `prifi accept` and the member's page show it and take it. */
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { readGroup, saveGroup } from '../config/home/group-store.js';
import { fingerprint } from '../config/parse/card.js';
import type { Cause } from '../node/causes.js';
import type { Consent, GuardsConsent, MoveConsent } from '../node/consent.js';
import { ask, askAside } from '../node/control-requests.js';
import type { ClientStatus } from '../node/status.js';
import { openGroup } from '../protocol/group/file.js';
import type { Group, Server } from '../protocol/group/group.js';
import { equal } from '../protocol/wire/bytes.js';

export interface Wording {
  readonly title: string;
  readonly why: string;
  /** What is different, as rows of a table. */
  readonly rows: readonly (readonly [what: string, name: string, detail: string])[];
  readonly advice: string;
}

export interface Change extends Wording {
  /** Differs for any other change, so that a user accepts only the one that they were shown. */
  readonly id: string;
  take(): Promise<unknown>;
}

function changeOfGuards(dir: string, { file }: GuardsConsent): Omit<Change, 'id'> {
  const [current, next] = [readGroup(dir), openGroup(Buffer.from(file, 'base64'))];
  const isIn = (group: Group, guard: Server): boolean =>
    group.guards.some(({ key }) => equal(key, guard.key));
  const row = (what: string, { name, address, key }: Server): Wording['rows'][number] => [
    what,
    name,
    `${address}, ${fingerprint(key)}`,
  ];
  return {
    title: 'Your administrator has changed the guards',
    why: 'Guards are servers outside your network. You stay hidden as long as one of them is honest, so none is removed unless you agree.',
    rows: [
      ...current.guards.filter((guard) => !isIn(next, guard)).map((guard) => row('Removed', guard)),
      ...next.guards.map((guard) => row(isIn(current, guard) ? 'Stays' : 'New', guard)),
    ],
    advice:
      'Ask your administrator, in person or by phone, whether this is meant. Accept it only if you trust one of the guards that are left.',
    async take() {
      await saveGroup(dir, next);
      await ask(dir, 'reload');
    },
  };
}

const CATCH_UP = { looks: 30, everyMs: 100 };

/**
 * The client is in rounds meanwhile, and the relay must not see when its user accepts. So this goes to the side socket,
 * which learns of a move up to a second late.
 */
async function acceptMove(dir: string, channel: string): Promise<void> {
  for (let look = 0; look < CATCH_UP.looks; look++) {
    const status = await askAside(dir, 'status');
    if (status.role === 'client' && status.move?.channel === channel) break;
    await sleep(CATCH_UP.everyMs);
  }
  await askAside(dir, 'accept-move', channel);
}

const move = (dir: string, { outside, channel }: MoveConsent): Omit<Change, 'id'> => ({
  title: outside ? 'You seem to have left the office' : 'You seem to be back in the office',
  why: 'You would be hidden among other people than before. First close the programs that used PriFi, since they could tie what you do next to what you did.',
  rows: [['New channel', channel, outside ? 'For members outside the office' : 'For members in the office']],
  advice:
    'Accept this only if you have changed networks. If you have not, the relay may be testing you: tell your administrator.',
  take: () => acceptMove(dir, channel),
});

function changeFor(dir: string, consent: Consent): Change {
  const id = createHash('sha256').update(JSON.stringify(consent)).digest('hex');
  switch (consent.kind) {
    case 'guards':
      return { ...changeOfGuards(dir, consent), id };
    case 'move':
      return { ...move(dir, consent), id };
  }
}

/** With one of these causes a client is in no round, so its round thread can be asked for a group file that waits. */
const STOPPED: ReadonlySet<string | undefined> = new Set<Cause>([
  'needs-consent',
  'convicted',
  'relay-cheated',
  'removed',
  'not-listed',
  'no-channel',
]);

/** Undefined if nothing waits. It disturbs no round, where a question could make an answer late (R10). */
export async function waitingChange(dir: string, status: ClientStatus): Promise<Change | undefined> {
  const consent: Consent | null | undefined = STOPPED.has(status.cause)
    ? await ask(dir, 'consent')
    : status.move && { kind: 'move', ...status.move };
  return consent ? changeFor(dir, consent) : undefined;
}
