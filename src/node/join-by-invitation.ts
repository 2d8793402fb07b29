/** Joins a home to a group by an invitation. The home's key is made here, and only its public half leaves. */
import { existsSync } from 'node:fs';
import { ConfigError, RunError } from '../config/errors.js';
import { readBindings, saveBindings } from '../config/home/binding-store.js';
import { withGroupLock } from '../config/home/group-lock.js';
import { checkAgainstPin, findGroup, pinGroup, readPin } from '../config/home/group-store.js';
import { createHome, entryOf } from '../config/home/home.js';
import { keyPath, readKey } from '../config/home/key-file.js';
import { fingerprintBytes } from '../config/parse/card.js';
import { keyOf, parseInvitation, type Invitation } from '../config/parse/invitation.js';
import type { Identity } from '../protocol/crypto/identity.js';
import { groupIdOf, openGroup } from '../protocol/group/file.js';
import type { Binding, Group } from '../protocol/group/group.js';
import { signersOf } from '../protocol/group/succession.js';
import { makeBinding, withBindings } from '../protocol/invitation/binding.js';
import type { Refusal } from '../protocol/invitation/ledger.js';
import type { FromCaller } from '../protocol/invitation/messages.js';
import { equal } from '../protocol/wire/bytes.js';
import { ProtocolError } from '../protocol/wire/errors.js';
import { callRelay } from './call.js';
import { isRunning } from './control-socket.js';

export interface Joined {
  readonly group: Group;
  /** The member's name in it. */
  readonly name: string;
}

export interface JoinOptions {
  /**
   * Is shown the checked group, and the file that the home has of it, before anything changes. It throws to refuse.
   * Without it, a file that drops a guard is refused.
   */
  readonly confirm?: (offer: Joined, current: Group | undefined) => Promise<void>;
  /** Leaves another group that the home has pinned. */
  readonly replace?: boolean;
  /** Where to dial the relay, in place of the invitation's address. */
  readonly relay?: string | undefined;
}

const ASK_FOR_NEW = 'Ask the administrator for a new one.';

function refusal(why: Refusal, { expires }: Invitation): ConfigError {
  const when = `${new Date(1000 * expires).toISOString().slice(0, 16).replace('T', ' ')} UTC`;
  const words: Record<Refusal, [string, string]> = {
    expired: [`The invitation expired on ${when}.`, ASK_FOR_NEW],
    used: [
      'The invitation has already been used, and it works only once.',
      'If that was not you, tell the administrator at once: somebody else has your place. For another machine, ask for another invitation.',
    ],
    unknown: [
      'The invitation was withdrawn or replaced, or the relay now serves another group.',
      ASK_FOR_NEW,
    ],
    taken: ['This home already has a place in the group.', 'To make a second member, use --home.'],
  };
  return new ConfigError(...words[why]);
}

const distrust = (what: string): RunError =>
  new RunError(`The relay sent ${what}, so nothing was joined.`, 'Tell the administrator.');

/** Asks the relay, and checks the file that comes back against the invitation. */
async function fetchGroup(invitation: Invitation, request: FromCaller): Promise<Group> {
  const { address, relay, groupId, signer, expires } = invitation;
  const explain = (kind: string): Error =>
    kind === 'wrong-key'
      ? new ConfigError(
          `The invitation is for another group's relay than the one that answers at ${address}.`,
          'Check that you are on the right network. If you are, tell the administrator.',
        )
      : refusal(Date.now() >= 1000 * expires ? 'expired' : 'unknown', invitation);
  const reply = await callRelay(
    { address, expect: relay, identity: keyOf(invitation), groupId, explain },
    request,
  );
  if (reply.type === 'refused') throw refusal(reply.why, invitation);
  if (reply.type === 'unset') {
    throw new RunError('The relay has no group file.', 'Ask the administrator to run "prifi group publish".');
  }
  try {
    const group = openGroup(reply.signed);
    const signed = signersOf(group).some((key) => equal(fingerprintBytes(key), signer));
    if (equal(group.id, groupId) && equal(group.relay.key, relay) && signed) return group;
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    if (error.fault === 'unsupported')
      throw new ConfigError('The group needs a later release.', 'Upgrade PriFi.');
  }
  throw distrust("a group file that is not the invitation's");
}

/** Stands in for a user who is shown nothing (R1). */
function keepGuards({ group }: Joined, current: Group | undefined): Promise<void> {
  const kept = (current?.guards ?? []).every((old) => group.guards.some(({ key }) => equal(key, old.key)));
  if (kept) return Promise.resolve();
  throw new ConfigError(
    'The group has changed in a way that removes a guard, so nothing was joined.',
    'Ask your administrator whether that is meant. Then run "prifi join INVITATION", which shows the change.',
  );
}

/** Whether the home is to leave another group. */
async function checkHome(dir: string, { groupId }: Invitation, replace: boolean): Promise<boolean> {
  const pin = readPin(dir);
  const moves = pin !== undefined && !equal(groupIdOf(pin), groupId);
  if (moves && !replace) {
    throw new ConfigError(
      `The invitation is for another group than "${pin.name}", which this home has joined.`,
      'To be in both, choose another folder with --home. To leave that one, add --replace.',
    );
  }
  if (moves && (await isRunning(dir))) {
    throw new RunError('The client is running in its present group.', 'Stop it, and then move it.');
  }
  return moves;
}

/**
 * `text` may be a whole message with the invitation in it. Throws `ConfigError` or `RunError`. After a failure, or on a
 * home that has joined by this invitation, it may simply be called again.
 */
export async function joinByInvitation(
  dir: string,
  text: string,
  options: JoinOptions = {},
): Promise<Joined> {
  const invitation = {
    ...parseInvitation(text),
    ...(options.relay !== undefined && { address: options.relay }),
  };
  const place = keyOf(invitation);
  const bind = (identity: Identity): Binding => makeBinding(invitation.groupId, place, identity);
  const earlier = existsSync(keyPath(dir)) ? readKey(dir, 'client').identity : undefined;
  const moves = await checkHome(dir, invitation, options.replace ?? false);
  const checkPin = (group: Group): void => {
    const pin = moves ? undefined : readPin(dir);
    if (pin) checkAgainstPin(pin, group, "The relay's group file");
  };

  const group = await fetchGroup(invitation, { type: 'look', binding: earlier && bind(earlier) });
  checkPin(group);
  const open = group.places.find(({ key }) => equal(key, place.publicKey));
  const held = earlier && !moves ? readBindings(dir) : [];
  const own = earlier && entryOf(withBindings(group, held), 'client', earlier.publicKey);
  if (own && open && own.name !== open.name) throw refusal('taken', invitation);
  const name = (open ?? own)?.name;
  if (name === undefined) throw distrust('a group file that lacks your place');
  await (options.confirm ?? keepGuards)({ group, name }, moves ? undefined : findGroup(dir));

  // The key is stored before the place is taken. Otherwise a crash would leave the invitation used, by a key that is lost.
  if (!earlier) createHome(dir, { role: 'client', name, address: '' });
  const binding = bind(earlier ?? readKey(dir, 'client').identity);
  // The file that was shown is the one to pin. A newer one reaches the running client in the usual way (R1).
  await fetchGroup(invitation, { type: 'bind', binding });
  await saveBindings(dir, [binding]);
  await withGroupLock(dir, () => {
    if (!moves && (readPin(dir)?.serial ?? 0) > group.serial) return;
    checkPin(group);
    pinGroup(dir, group);
  });
  return { group, name };
}
