/** Signing, with what the administrator is told before and after. `prifi group sign` writes the result to a file. */
import { existsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { createInterface } from 'node:readline';
import type { AdminHome, Changes } from '../../config/admin/admin-home.js';
import { ConfigError, RunError } from '../../config/errors.js';
import { groupText } from '../../config/home/group-store.js';
import { fingerprint } from '../../config/parse/card.js';
import { readText, replaceFile } from '../../config/parse/files.js';
import { isFirstVersion, judgeUpdate } from '../../protocol/group/file.js';
import type { Group } from '../../protocol/group/group.js';
import { signerOf } from '../../protocol/group/succession.js';
import type { Arguments, Handler } from '../command.js';
import { plural, print, remark } from '../output.js';
import { effectsOf, headCount } from './group-effects.js';
import { open } from './group.js';

const MAX_FILE_BYTES = 2 * 2 ** 20;

/** Checks `--out` before signing uses up a serial. Only a group file may be overwritten, never, say, a key. */
function checkTarget(path: string): void {
  const nextStep = 'Give --out another path, such as office.prifi-group.';
  if (!existsSync(dirname(path))) throw new ConfigError(`The folder of ${path} does not exist.`, nextStep);
  if (!existsSync(path)) return;
  const text = statSync(path).isFile() ? readText(path, MAX_FILE_BYTES) : undefined;
  if (text === '' || (text?.includes('BEGIN PRIFI GROUP') && !text.includes('PRIVATE KEY'))) return;
  throw new ConfigError(`${path} exists and is no group file, so it is left alone.`, nextStep);
}

function* cautions(group: Group, previous: Group | undefined): Generator<string> {
  for (const { name } of [...group.clients, ...group.places]) {
    if (!group.channels.some(({ members }) => members?.includes(name) ?? true))
      yield `No channel lists "${name}".`;
  }
  for (const channel of group.channels) {
    const size = channel.members?.length ?? group.clients.length + group.places.length;
    if (size < 3)
      yield `The channel "${channel.name}" has ${plural(size, 'client')}; by default a client waits for 3.`;
  }
  if (!isFirstVersion(group) && (!previous || isFirstVersion(previous))) {
    yield 'The first release of PriFi cannot read this file, so upgrade every node before you hand it out.';
  }
  if (previous && judgeUpdate(previous, group) === 'drops-guard') {
    yield 'This file drops a guard, so every user must accept it with "prifi join".';
  }
}

/** Asks only a person at a terminal. A script that redirects any stream is never held up. */
async function confirmCuts(): Promise<void> {
  if (![process.stdin, process.stdout, process.stderr].every((stream) => stream.isTTY)) return;
  process.stderr.write('Sign all the same? [y/N] ');
  const input = createInterface({ input: process.stdin });
  const answer = await input[Symbol.asyncIterator]().next();
  input.close();
  if (answer.done || !/^y(es)?$/i.test(answer.value.trim())) {
    throw new RunError('Nothing was signed.', 'To sign, answer "y" or add --yes.');
  }
}

/** `previous` is what the nodes go by now. */
export async function signWithConsent(
  args: Arguments,
  admin: AdminHome,
  changes: Changes,
  previous: Group | undefined,
): Promise<Group> {
  const next = admin.preview(changes);
  const effects = previous ? effectsOf(previous, next) : [];
  if (effects.length > 0) {
    remark('Once the relay has this file:', ...effects.map(({ sentence }) => `  ${sentence}`));
  }
  if (effects.some(({ cuts }) => cuts) && !args.flag('yes')) await confirmCuts();
  const group = admin.sign(next, changes);
  for (const caution of cautions(group, previous)) remark(`Note: ${caution}`);
  return group;
}

export async function signToFile(args: Arguments, admin: AdminHome, changes: Changes = {}): Promise<void> {
  const out = args.text('out');
  checkTarget(out);
  const previous = admin.lastSigned();
  const group = await signWithConsent(args, admin, changes, previous);
  replaceFile(out, groupText(group), 0o644);
  print(
    `Signed "${group.name}" with serial ${group.serial} into ${out}: ${headCount(group)}.`,
    `Administrator's fingerprint: ${fingerprint(signerOf(group))}`,
    `Run "prifi join FILE" on ${previous ? 'the relay and on each new node; the rest get it from the relay' : 'every node'}.`,
  );
}

export const sign: Handler = async (args) => {
  await signToFile(args, open(args));
  return 0;
};
