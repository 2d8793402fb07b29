/** `prifi join`: trusts an administrator, by invitation or file. A file may also drop a guard, as `prifi accept` does (R1). */
import { existsSync } from 'node:fs';
import { ConfigError, RunError } from '../../config/errors.js';
import { readBindings } from '../../config/home/binding-store.js';
import { withGroupLock } from '../../config/home/group-lock.js';
import {
  checkAgainstPin,
  findGroup,
  isPinned,
  MAX_TEXT_BYTES,
  parseGroupFile,
  pinGroup,
  readPin,
} from '../../config/home/group-store.js';
import { entryOf } from '../../config/home/home.js';
import { readKey } from '../../config/home/key-file.js';
import { fingerprint, hasFingerprint } from '../../config/parse/card.js';
import { readText } from '../../config/parse/files.js';
import { looksLikeInvitation } from '../../config/parse/invitation.js';
import * as v from '../../config/parse/values.js';
import { ask, NotRunning } from '../../node/control-requests.js';
import { isRunning } from '../../node/control-socket.js';
import { joinByInvitation } from '../../node/join-by-invitation.js';
import { type Group, type Server, type Role } from '../../protocol/group/group.js';
import { keepsLine, signerOf, signersOf } from '../../protocol/group/succession.js';
import { withBindings } from '../../protocol/invitation/binding.js';
import { equal } from '../../protocol/wire/bytes.js';
import type { Arguments, Handler } from '../command.js';
import { confirm } from '../confirm.js';
import { columns, plural, print, quoted, remark } from '../output.js';

const lacks = (group: Group, guard: Server): boolean =>
  !group.guards.some(({ key }) => equal(key, guard.key));

function describe(group: Group, current: Group | undefined, byFile = true): string[] {
  const row = (role: string, { name, address, key }: Server, note = ''): string[] => [
    role,
    name,
    address,
    fingerprint(key),
    note,
  ];
  const dropped = current?.guards.filter((guard) => lacks(group, guard)) ?? [];
  return [
    `The group "${group.name}", serial ${group.serial}, with ${plural(group.clients.length, 'client')}${group.places.length > 0 ? ` and ${group.places.length} invited` : ''}.`,
    `Administrator's fingerprint: ${fingerprint(signerOf(group))}`,
    ...columns([
      row('relay', group.relay),
      ...group.guards.map((guard) => row('guard', guard, current && lacks(current, guard) ? 'NEW' : '')),
      ...dropped.map((guard) => row('guard', guard, 'DROPPED')),
    ]),
    ...(current || !byFile
      ? []
      : ['Compare the fingerprint with one that the administrator gave you some other way.']),
    `${dropped.length > 0 ? 'This file drops a guard. ' : ''}Users are hidden only if at least one guard of the group is honest.`,
  ];
}

const confirmFile = (): Promise<void> => confirm('Accept this group file?', 'The file');

/** A damaged group file in the home is no obstacle: joining again is how it is mended. */
function currentGroup(dir: string): Group | undefined {
  try {
    return findGroup(dir);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    remark(`Warning: ${error.problem}`);
    return undefined;
  }
}

async function reload(dir: string, role: Role, group: Group): Promise<string> {
  try {
    const { serial } = await ask(dir, 'reload');
    return serial >= group.serial
      ? `The running ${role} has taken it up.`
      : `The running ${role} has been told of it.`;
  } catch (error) {
    if (error instanceof NotRunning) return `Start the ${role} with: prifi ${role} --home ${quoted(dir)}`;
    if (!(error instanceof RunError)) throw error;
    throw new RunError(
      `The file is saved, but the running ${role} did not take it: ${error.problem}`,
      'Restart it.',
    );
  }
}

function checkFingerprint(args: Arguments, group: Group, source: string): void {
  const expected = args.optionalText('fingerprint');
  if (expected === undefined || signersOf(group).some((key) => hasFingerprint(key, expected))) return;
  const problem = `${source} is signed by ${fingerprint(signerOf(group))}, not by the fingerprint given.`;
  throw new ConfigError(problem, 'Do not use it. Ask the administrator where it came from.');
}

async function joinInvited(args: Arguments, text: string): Promise<number> {
  const dir = args.home();
  const { group, name } = await joinByInvitation(dir, text, {
    replace: args.flag('replace'),
    relay: v.checked('--relay', v.optional(v.address), args.optionalText('relay')),
    async confirm(offer, current) {
      checkFingerprint(args, offer.group, "The invitation's group");
      print(`You are invited as "${offer.name}".`, ...describe(offer.group, current, false));
      if (!args.flag('yes')) await confirmFile();
    },
  });
  print(
    `Joined "${group.name}" as "${name}".`,
    (await isRunning(dir))
      ? 'If the running client does not connect, restart it.'
      : `Start the client with: prifi client --home ${quoted(dir)}`,
  );
  return 0;
}

export const join: Handler = (args) => {
  // The shell splits a wrapped invitation that is pasted without quotes.
  const words = args.texts('file');
  const [file = ''] = words;
  const typed = words.join(' ');
  if (!existsSync(file) && (looksLikeInvitation(typed) || /^[a-z2-7\s]{60,}$/i.test(typed))) {
    return joinInvited(args, typed);
  }
  if (words.length > 1)
    throw new ConfigError('Give one invitation or one file.', 'Put a path with spaces in quotes.');
  const text = readText(args.text('file'), MAX_TEXT_BYTES, 'given');
  const invited = looksLikeInvitation(text) && !/BEGIN\s+PRIFI/.test(text);
  return invited ? joinInvited(args, text) : joinByFile(args, file, text);
};

async function joinByFile(args: Arguments, file: string, text: string): Promise<number> {
  const dir = args.home();
  const { role, name, identity } = readKey(dir);
  if (role === 'administrator') {
    throw new ConfigError(
      `${dir} is an administrator's home, which joins nothing.`,
      "Point --home at a node's home.",
    );
  }
  const group = parseGroupFile(text, file);
  checkFingerprint(args, group, file);
  const moving = (): boolean => {
    const pin = readPin(dir);
    const other = pin !== undefined && !(isPinned(pin, group) && keepsLine(pin.spares ?? [], group));
    const foreign = other && args.flag('replace');
    if (pin && !foreign) checkAgainstPin(pin, group, file);
    return foreign;
  };
  const moves = moving();
  if (moves && (await isRunning(dir))) {
    throw new RunError(`The ${role} is running in its present group.`, 'Stop it, and then move it.');
  }
  const current = moves ? undefined : currentGroup(dir);
  const known = current?.serial === group.serial;
  if (known && !equal(current.signed, group.signed)) {
    const problem = `${file} differs from the file with serial ${group.serial} that this home holds.`;
    throw new ConfigError(problem, 'Ask the administrator to sign again.');
  }
  print(...describe(group, current));
  if (!entryOf(withBindings(group, readBindings(dir)), role, identity.publicKey)) {
    remark(
      `Warning: the ${role} "${name}" is not on the roster. Send what "prifi card" prints to the administrator.`,
    );
  }
  if (!known) {
    if (!args.flag('yes')) await confirmFile();
    // The running node may have saved a newer file while the question was open.
    await withGroupLock(dir, () => {
      moving();
      pinGroup(dir, group);
    });
  }
  print(
    known ? 'This home already has this file.' : `Joined "${group.name}".`,
    await reload(dir, role, group),
  );
  return 0;
}
