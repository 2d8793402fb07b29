/** What a new group file will do to open connections, in the words that `prifi group sign` uses before it signs. */
import { channelsOpenTo, keepsLinkOf, keepsLinks } from '../../protocol/group/changes.js';
import { judgeUpdate } from '../../protocol/group/file.js';
import { rosterOf, type Group, type Party } from '../../protocol/group/group.js';
import { scopeOf } from '../../protocol/setup/scope.js';
import { equal } from '../../protocol/wire/bytes.js';
import { plural } from '../output.js';

export interface Effect {
  readonly sentence: string;
  /** It cuts connections of somebody who stays in the group. */
  readonly cuts: boolean;
}

const MAX_NAMES = 8;

const cut = (sentence: string): Effect => ({ sentence, cuts: true });
const note = (sentence: string): Effect => ({ sentence, cuts: false });

const among = (parties: readonly Party[], { key }: Party): boolean =>
  parties.some((party) => equal(party.key, key));

function listed(parties: readonly Party[]): string {
  const names = parties.slice(0, MAX_NAMES).map(({ name }) => `"${name}"`);
  return names.join(', ') + (parties.length > MAX_NAMES ? ` and ${parties.length - MAX_NAMES} more` : '');
}

function* onEverybody(previous: Group, next: Group): Generator<Effect> {
  if (!equal(previous.relay.key, next.relay.key)) {
    yield cut("Everybody's connections will be cut, because the relay is replaced.");
  } else if (!keepsLinks(previous, next)) {
    yield cut(
      "Everybody's connections will be cut, because a channel moves to another place in the list. " +
        'To avoid that, keep the order, and add or remove channels only at the end.',
    );
  }
  if (judgeUpdate(previous, next) === 'drops-guard') {
    const dropped = previous.guards.filter((guard) => !among(next.guards, guard));
    yield cut(
      `Everybody's connections will be cut, because the guard ${listed(dropped)} is removed or has a new key. ` +
        'Each user stays offline until they accept the file.',
    );
  }
}

function* onSomeUsers(previous: Group, next: Group): Generator<Effect> {
  const served = previous.clients.filter(({ key }) => channelsOpenTo(previous, key).length > 0);
  const removed = served.filter((client) => !among(next.clients, client));
  const staying = served.filter((client) => !removed.includes(client));
  const moved = staying.filter(({ key }) => !keepsLinkOf(key, previous, next));
  if (removed.length > 0) yield note(`${listed(removed)} will be cut off, being out of the group.`);
  if (moved.length > 0) {
    yield cut(
      `The connections of ${listed(moved)} will be cut, because the first channel open to them changes.`,
    );
  }
  let shrinks = removed.length + moved.length > 0;
  for (const [index, channel] of previous.channels.entries()) {
    const successor = next.channels[index];
    const users = rosterOf(previous, channel).filter((each) => among(staying, each) && !among(moved, each));
    const roster = successor ? rosterOf(next, successor) : [];
    const barred = users.filter((client) => !among(roster, client));
    if (barred.length > 0) {
      shrinks ||= successor !== undefined;
      yield cut(
        `The channel "${channel.name}" closes to ${listed(barred)}. ` +
          'Those who chose it in their settings will be cut off until they choose another.',
      );
    }
    if (successor && successor.name !== channel.name) {
      yield cut(
        `The channel "${channel.name}" becomes "${successor.name}". ` +
          'Users whose settings have the old name will lose their connections, and must change it.',
      );
    }
  }
  if (shrinks)
    yield note('Other users lose their connections only if that leaves them too few people to hide among.');
}

function* pauses(previous: Group, next: Group): Generator<Effect> {
  const unmet = next.guards.filter(
    ({ key, address }) => !previous.guards.some((old) => equal(old.key, key) && old.address === address),
  );
  const reshuffled = next.channels.some((channel, index) => {
    const old = previous.channels[index];
    return old && !equal(scopeOf(previous, old).id, scopeOf(next, channel).id);
  });
  if (unmet.length > 0) {
    yield note(
      `All traffic will wait until the relay reaches the guard ${listed(unmet)}, so have it running first. ` +
        'That cuts no connection.',
    );
  } else if (reshuffled) {
    yield note('Traffic will pause for a moment while the change is taken up. That cuts no connection.');
  }
}

/** Empty if nobody will notice the change. */
export function effectsOf(previous: Group, next: Group): Effect[] {
  const general = [...onEverybody(previous, next)];
  if (general.length > 0) return general;
  const effects = [...onSomeUsers(previous, next), ...pauses(previous, next)];
  if (previous.relay.address === next.relay.address) return effects;
  const moving =
    "Everybody's connections will be cut when the relay is restarted at its new address, and not before.";
  return [cut(moving), ...effects];
}

export const headCount = ({ guards, clients, places }: Group): string =>
  `${plural(guards.length, 'guard')}, ${plural(clients.length, 'client')}${places.length > 0 ? `, ${places.length} invited` : ''}`;
