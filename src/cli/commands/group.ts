/** `prifi group`. Edits change the description alone; no node learns of them before `sign`. */
import { existsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { createInterface } from 'node:readline';
import { AdminHome } from '../../config/admin/admin-home.js';
import { entriesOf } from '../../config/admin/description-edits.js';
import { ConfigError, RunError } from '../../config/errors.js';
import { groupText } from '../../config/home/group-store.js';
import { fingerprint, looksLikeCard, parseCards, type Card } from '../../config/parse/card.js';
import { readText, replaceFile } from '../../config/parse/files.js';
import * as v from '../../config/parse/values.js';
import { isFirstVersion, judgeUpdate } from '../../protocol/group/file.js';
import { rosterOf, type Group } from '../../protocol/group/group.js';
import type { Arguments, Handler } from '../command.js';
import { columns, plural, print, printJson, quoted, remark } from '../output.js';
import { expandStar } from '../shell-words.js';
import { effectsOf } from './group-effects.js';

const MAX_FILE_BYTES = 2 * 2 ** 20;
const SIGN_NEXT = 'This takes effect with the next file from "prifi group sign --out FILE".';

function open(args: Arguments): AdminHome {
  const admin = new AdminHome(args.home());
  remark(...admin.warnings.map((warning) => `Warning: ${warning}`));
  return admin;
}

const nameIn = (args: Arguments): string => v.checked('The name', v.name, args.value('name'));

export const init: Handler = (args) => {
  const admin = AdminHome.create(args.home(), nameIn(args));
  print(
    `Made the group "${admin.name}". Its description is ${admin.descriptionPath}.`,
    `Administrator's fingerprint: ${fingerprint(admin.identity.publicKey)}`,
    'Keep this folder off the relay, and back it up.',
    `Next: prifi group add CARD... --home ${quoted(admin.dir)}`,
  );
  return 0;
};

/** The shell splits a wrapped card that is pasted without quotes, so what follows a card and is no file continues it. */
function cardsIn(words: readonly string[]): Card[] {
  const sources: { text: string; label: string; typed: boolean }[] = [];
  for (const word of words) {
    const last = sources.at(-1);
    const file = existsSync(word);
    if (!file && looksLikeCard(word))
      sources.push({ text: word, label: `Card ${sources.length + 1}`, typed: true });
    else if (!file && last?.typed && /^[a-z2-7]+$/i.test(word)) last.text += word;
    else if (!file && /^[\w\s-]{60,}$/.test(word)) {
      throw new ConfigError(
        `"${word.slice(0, 20)}..." is neither a card nor a file.`,
        'A card begins like "prifi1-client-".',
      );
    } else sources.push({ text: readText(word, MAX_FILE_BYTES, 'given'), label: word, typed: false });
  }
  return sources.flatMap(({ text, label }) => parseCards(text, label));
}

export const add: Handler = (args) => {
  const admin = open(args);
  const cards = cardsIn(args.texts('cards').flatMap(expandStar));
  const verbs = { added: 'Added', replaced: 'Replaced', unchanged: 'Already there:' };
  const lines = admin.edit((draft) =>
    cards.map((card) => {
      const verb = verbs[draft.add(card, args.flag('replace'))];
      return `${verb} the ${card.role} "${card.name}"${card.address && ` at ${card.address}`}, ${fingerprint(card.key)}`;
    }),
  );
  print(...lines);
  remark(SIGN_NEXT);
  return 0;
};

export const remove: Handler = (args) => {
  const { role, name } = open(args).edit((draft) => draft.remove(nameIn(args)));
  print(`Removed the ${role} "${name}".`);
  remark(SIGN_NEXT);
  return 0;
};

export const readmit: Handler = (args) => {
  const admin = open(args);
  const serial = admin.nextSerial();
  const { role, name } = admin.edit((draft) => draft.readmit(nameIn(args), serial));
  print(`Readmitted the ${role} "${name}": verdicts from before serial ${serial} no longer count.`);
  remark(SIGN_NEXT);
  return 0;
};

export const show: Handler = (args) => {
  const admin = open(args);
  const description = admin.draft().description();
  const { coverRequests, roaming, channel: channels } = description;
  const serial = admin.nextSerial() - 1;
  const administrator = fingerprint(admin.identity.publicKey);
  const nodes = entriesOf(description).map(({ role, name, address, key, readmitted }) => {
    return { role, name, address, fingerprint: fingerprint(key), readmitted };
  });
  if (args.flag('json')) {
    printJson({ name: admin.name, serial, administrator, coverRequests, nodes, channels, roaming });
    return 0;
  }
  print(
    `The group "${admin.name}", ${serial > 0 ? `last signed with serial ${serial}` : 'not signed yet'}.`,
    `Administrator's fingerprint: ${administrator}`,
    `Cover requests: ${coverRequests ? 'allowed' : 'off'}`,
    `Nodes:${nodes.length > 0 ? '' : ' none'}`,
    ...columns(
      nodes.map((node) => [
        node.role,
        node.name,
        node.address ?? '',
        node.fingerprint,
        node.readmitted > 0 ? `readmitted at serial ${node.readmitted}` : '',
      ]),
    ),
    'Channels:',
    ...columns(
      channels.map((each) => [
        each.name,
        `${each.cellSize}-byte cells`,
        each.lock,
        `pace ${each.paceMs} ms, idle ${each.idlePaceMs} ms, resting ${Math.max(each.idlePaceMs, each.restingPaceMs)} ms`,
        each.members ? each.members.join(', ') || 'nobody' : 'all clients',
      ]),
    ),
    ...Object.entries({
      'The relay is also in the office at': roaming?.insideAddresses,
      'From outside, it is at': roaming?.outsideAddresses,
      'From outside, members join only': roaming?.outsideChannels,
    }).flatMap(([words, list = []]) => (list.length > 0 ? `${words}: ${list.join(', ')}` : [])),
  );
  return 0;
};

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
  const listed = new Set(group.channels.flatMap((channel) => rosterOf(group, channel)));
  for (const client of group.clients) if (!listed.has(client)) yield `No channel lists "${client.name}".`;
  for (const channel of group.channels) {
    const size = rosterOf(group, channel).length;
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

export const sign: Handler = async (args) => {
  const admin = open(args);
  const out = args.text('out');
  checkTarget(out);
  const previous = admin.lastSigned();
  const next = admin.preview();
  const effects = previous ? effectsOf(previous, next) : [];
  if (effects.length > 0) {
    remark('Once the relay has this file:', ...effects.map(({ sentence }) => `  ${sentence}`));
  }
  if (effects.some(({ cuts }) => cuts) && !args.flag('yes')) await confirmCuts();
  const group = admin.sign(next);
  replaceFile(out, groupText(group), 0o644);
  print(
    `Signed "${group.name}" with serial ${group.serial} into ${out}: ` +
      `${plural(group.guards.length, 'guard')}, ${plural(group.clients.length, 'client')}.`,
    `Administrator's fingerprint: ${fingerprint(group.administrator)}`,
    `Run "prifi join FILE" on ${previous ? 'the relay and on each new node; the rest get it from the relay' : 'every node'}.`,
  );
  for (const caution of cautions(group, previous)) remark(`Note: ${caution}`);
  return 0;
};
