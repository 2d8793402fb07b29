/** `prifi join`: the only way to trust an administrator, or to accept the loss of a guard (R1). */
import { createInterface } from 'node:readline';
import { ConfigError, RunError } from '../../config/errors.js';
import {
  checkAgainstPin,
  findGroup,
  isPinned,
  pinGroup,
  readGroupFile,
  readPin,
} from '../../config/home/group-store.js';
import { entryOf } from '../../config/home/home.js';
import { readKey } from '../../config/home/key-file.js';
import { fingerprint, hasFingerprint } from '../../config/parse/card.js';
import { ask, NotRunning } from '../../node/control-requests.js';
import { isRunning } from '../../node/control-socket.js';
import { type Group, type Server, type Role } from '../../protocol/group/group.js';
import { keepsLine, signersOf } from '../../protocol/group/succession.js';
import { equal } from '../../protocol/wire/bytes.js';
import type { Handler } from '../command.js';
import { columns, plural, print, quoted, remark } from '../output.js';

const lacks = (group: Group, guard: Server): boolean =>
  !group.guards.some(({ key }) => equal(key, guard.key));

function describe(group: Group, current: Group | undefined): string[] {
  const row = (role: string, { name, address, key }: Server, note = ''): string[] => [
    role,
    name,
    address,
    fingerprint(key),
    note,
  ];
  const dropped = current?.guards.filter((guard) => lacks(group, guard)) ?? [];
  return [
    `The group "${group.name}", serial ${group.serial}, with ${plural(group.clients.length, 'client')}.`,
    `Administrator's fingerprint: ${fingerprint(group.administrator)}`,
    ...columns([
      row('relay', group.relay),
      ...group.guards.map((guard) => row('guard', guard, current && lacks(current, guard) ? 'NEW' : '')),
      ...dropped.map((guard) => row('guard', guard, 'DROPPED')),
    ]),
    ...(current ? [] : ['Compare the fingerprint with one that the administrator gave you some other way.']),
    `${dropped.length > 0 ? 'This file drops a guard. ' : ''}Users are hidden only if at least one guard of the group is honest.`,
  ];
}

async function confirm(): Promise<void> {
  process.stderr.write('Accept this group file? [y/N] ');
  const input = createInterface({ input: process.stdin });
  const answer = await input[Symbol.asyncIterator]().next();
  input.close();
  if (!process.stdin.isTTY || answer.done) remark('');
  if (answer.done)
    throw new ConfigError(
      'No answer came, so nothing was changed.',
      'To accept without being asked, add --yes.',
    );
  if (!/^y(es)?$/i.test(answer.value.trim())) {
    throw new RunError('The file was not accepted, and nothing was changed.', 'To accept it, answer "y".');
  }
}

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

export const join: Handler = async (args) => {
  const dir = args.home();
  const file = args.text('file');
  const { role, name, identity } = readKey(dir);
  if (role === 'administrator') {
    throw new ConfigError(
      `${dir} is an administrator's home, which joins nothing.`,
      "Point --home at a node's home.",
    );
  }
  const group = readGroupFile(file, 'given');
  const expected = args.optionalText('fingerprint');
  if (expected !== undefined && !signersOf(group).some((key) => hasFingerprint(key, expected))) {
    const problem = `${file} is signed by ${fingerprint(group.administrator)}, not by the fingerprint given.`;
    throw new ConfigError(problem, 'Do not use it. Ask the administrator where it came from.');
  }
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
  if (!entryOf(group, role, identity.publicKey)) {
    remark(
      `Warning: the ${role} "${name}" is not on the roster. Send what "prifi card" prints to the administrator.`,
    );
  }
  if (!known) {
    if (!args.flag('yes')) await confirm();
    // The running node may have saved a newer file while the question was open.
    moving();
    pinGroup(dir, group);
  }
  print(
    known ? 'This home already has this file.' : `Joined "${group.name}".`,
    await reload(dir, role, group),
  );
  return 0;
};
