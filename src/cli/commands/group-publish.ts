/** The commands that sign and hand the file to the running relay: `publish`, `invite` and `appoint`. */
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { AdminHome, Changes } from '../../config/admin/admin-home.js';
import type { Draft } from '../../config/admin/description-edits.js';
import { timeText } from '../../config/admin/description.js';
import { ConfigError, RunError, UserError } from '../../config/errors.js';
import { fingerprint, fingerprintBytes, spareCard } from '../../config/parse/card.js';
import { invitationText, keyOf, SECRET_BYTES } from '../../config/parse/invitation.js';
import * as v from '../../config/parse/values.js';
import { callRelay, type Call } from '../../node/call.js';
import { openGroup } from '../../protocol/group/file.js';
import { MAX_CLIENTS, type Binding, type Group } from '../../protocol/group/group.js';
import { isGenuine, withBindings } from '../../protocol/invitation/binding.js';
import { equal } from '../../protocol/wire/bytes.js';
import { ProtocolError } from '../../protocol/wire/errors.js';
import type { Arguments, Handler } from '../command.js';
import { print, remark } from '../output.js';
import { drawQr } from '../qr.js';
import { headCount } from './group-effects.js';
import { signToFile, signWithConsent } from './group-sign.js';
import { open } from './group.js';

const MAX_DAYS = 365;
const RELAY_START = { withinMs: 30_000, everyMs: 100 };

function callFor(args: Arguments, admin: AdminHome, draft: Draft): Call {
  const relay = admin.relayIn(draft);
  const given = args.optionalText('relay');
  const address = given === undefined ? relay.address : v.checked('--relay', v.address, given);
  const explain = (kind: string): Error =>
    kind === 'wrong-key'
      ? new RunError(
          `What answers at ${address} does not hold the key of the relay "${relay.name}".`,
          "Check the address, and that the description has the relay's present card.",
        )
      : new RunError(
          'The relay does not take files from this key: it serves or awaits another group, or a spare key has taken over.',
          'Check --home. "prifi group sign --out FILE" and "prifi join FILE" on the relay say more.',
        );
  return { address, expect: relay.key, identity: admin.identity, groupId: admin.groupId(), explain };
}

function fileFromRelay(signed: Uint8Array, call: Call): Group {
  try {
    const group = openGroup(signed);
    if (equal(group.id, call.groupId)) return group;
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
  }
  throw new RunError(
    "The relay showed a file that is not this group's.",
    'Look at the relay: it is misbehaving.',
  );
}

/** What the relay holds now. Its word counts for nothing: the file and each binding carry their own signatures. */
async function lookAtRelay(admin: AdminHome, call: Call): Promise<{ file?: Group; bindings: Binding[] }> {
  const reply = await callRelay(call, { type: 'look', binding: undefined });
  if (reply.type !== 'roster') return { bindings: [] };
  const file = fileFromRelay(reply.signed, call);
  if (file.serial >= admin.nextSerial()) {
    throw new ConfigError(
      `The relay has serial ${file.serial}, and the last that this home knows is ${admin.lastSerial()}. Nothing was signed.`,
      'If this home came from a backup, run "prifi group recover" on group.prifi-group from any node. If not, somebody else has this key.',
    );
  }
  return { file, bindings: reply.bindings.filter((binding) => isGenuine(call.groupId, binding)) };
}

/**
 * A relay starts on its first file, and its port is closed meanwhile. Whoever joined just then would be told that it
 * cannot be reached. If it stays away this only warns, since invitations that are signed and not printed are lost.
 */
async function awaitStart(call: Call): Promise<void> {
  for (const deadline = performance.now() + RELAY_START.withinMs; performance.now() < deadline;) {
    try {
      if ((await callRelay(call, { type: 'look', binding: undefined })).type === 'roster') return;
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
    }
    await sleep(RELAY_START.everyMs);
  }
  remark('The relay has taken the file, but has not started. Look at its log.');
}

/** Signs the description with the keys of those who have joined, and has the relay take it up. */
async function signAndSend(
  args: Arguments,
  admin: AdminHome,
  change: (draft: Draft) => Changes = () => ({}),
): Promise<Group> {
  const draft = admin.draft();
  const call = callFor(args, admin, draft);
  const { file, bindings } = await lookAtRelay(admin, call);
  const joined = withBindings(admin.preview({ draft }), bindings).clients.filter(({ binding }) => binding);
  draft.enrol(joined);
  const group = await signWithConsent(
    args,
    admin,
    { draft, ...change(draft) },
    file && withBindings(file, bindings),
  );
  remark(...joined.map(({ name, key }) => `"${name}" has joined, with the fingerprint ${fingerprint(key)}.`));
  try {
    const reply = await callRelay(call, { type: 'group', signed: group.signed });
    if (reply.type !== 'roster' || !equal(reply.signed, group.signed))
      throw new RunError('The relay keeps another file.', '');
    if (!file) await awaitStart(call);
    return group;
  } catch (cause) {
    if (!(cause instanceof UserError)) throw cause;
    const problem = `Serial ${group.serial} is signed, but not published. ${cause.problem}`;
    throw new RunError(problem, 'Run the same command again.', { cause });
  }
}

const published = (group: Group): string =>
  `Published "${group.name}" with serial ${group.serial}: ${headCount(group)}. The relay spreads it.`;

export const publish: Handler = async (args) => {
  print(published(await signAndSend(args, open(args))));
  return 0;
};

function namesIn(args: Arguments): string[] {
  const names = args.texts('names').map((name) => v.checked('A name', v.name, name));
  const twice = names.find((name, i) => names.indexOf(name) < i);
  if (twice !== undefined)
    throw new ConfigError(`"${twice}" is named twice.`, 'Give each person a name of their own.');
  if (names.length > MAX_CLIENTS)
    throw new ConfigError(`A group has at most ${MAX_CLIENTS} clients.`, 'Invite fewer.');
  return names;
}

/** The secrets are printed and kept nowhere. Standard output gets the invitations alone, in the order of the names. */
export const invite: Handler = async (args) => {
  const admin = open(args);
  const groupId = admin.groupId();
  const expires = Math.floor(Date.now() / 1000) + 86_400 * args.integer('days', 1, MAX_DAYS);
  const guests = namesIn(args).map((name) => ({ name, secret: randomBytes(SECRET_BYTES) }));
  const group = await signAndSend(args, admin, (draft) => {
    draft.invite(
      guests.map(({ name, secret }) => ({
        name,
        key: keyOf({ groupId, secret }).publicKey,
        readmitted: 0,
        expires,
      })),
    );
    return {};
  });
  const { address, key: relay } = group.relay;
  const signer = fingerprintBytes(admin.identity.publicKey);
  remark(published(group));
  for (const { name, secret } of guests) {
    const text = invitationText({ address, relay, groupId, signer, expires, secret });
    remark('', `For "${name}":`);
    print(text);
    if (args.flag('qr')) drawQr(text);
  }
  remark(
    '',
    `Each works once, until ${timeText(expires)}, for whoever reads it first. Send each by a private way.`,
    'Its owner runs: prifi join INVITATION',
  );
  return 0;
};

export const appoint: Handler = async (args) => {
  const admin = open(args);
  const spare = v.checked('The card', spareCard, args.texts('card').join(''));
  if (args.optionalText('out') === undefined)
    print(published(await signAndSend(args, admin, () => ({ spare }))));
  else await signToFile(args, admin, { spare });
  print(`The spare key is ${fingerprint(spare)}. It can take over at any time, so guard it like this one.`);
  return 0;
};
