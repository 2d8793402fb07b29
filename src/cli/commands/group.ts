/** `prifi group`. Edits change the description alone; no node learns of them before `publish` or `sign`. */
import { existsSync } from 'node:fs';
import { AdminHome } from '../../config/admin/admin-home.js';
import { entriesOf } from '../../config/admin/description-edits.js';
import { timeText } from '../../config/admin/description.js';
import { ConfigError } from '../../config/errors.js';
import { readGroupFile } from '../../config/home/group-store.js';
import {
  fingerprint,
  groupCodeText,
  looksLikeCard,
  parseCards,
  spareCardText,
  type Card,
} from '../../config/parse/card.js';
import { readText } from '../../config/parse/files.js';
import * as v from '../../config/parse/values.js';
import type { Arguments, Handler } from '../command.js';
import { columns, print, printJson, quoted, remark } from '../output.js';
import { expandStar } from '../shell-words.js';
import { headCount } from './group-effects.js';

const MAX_FILE_BYTES = 2 * 2 ** 20;
const SIGN_NEXT =
  'This takes effect with the next file from "prifi group publish", or "prifi group sign --out FILE".';

export function open(args: Arguments): AdminHome {
  const admin = new AdminHome(args.home());
  remark(...admin.warnings.map((warning) => `Warning: ${warning}`));
  return admin;
}

const nameIn = (args: Arguments): string => v.checked('The name', v.name, args.value('name'));

function initSpare(args: Arguments): number {
  const { dir, name, identity } = AdminHome.createSpare(args.home(), nameIn(args));
  remark(
    `Made a spare key for "${name}" in ${dir}. Keep it apart from the administrator's machine. Its card holds no secret:`,
  );
  print(spareCardText(identity.publicKey));
  remark("On the administrator's machine, run: prifi group appoint CARD");
  return 0;
}

export const init: Handler = (args) => {
  if (args.flag('spare')) return initSpare(args);
  const admin = AdminHome.create(args.home(), nameIn(args));
  print(
    `Made the group "${admin.name}". Its description is ${admin.descriptionPath}.`,
    `Administrator's fingerprint: ${fingerprint(admin.identity.publicKey)}`,
    'Keep this folder off the relay, and back it up.',
    `Give this to "prifi init" on the relay and on each guard: --group ${groupCodeText(admin.groupId())}`,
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
  print(role === 'invited' ? `Withdrew the invitation of "${name}".` : `Removed the ${role} "${name}".`);
  remark(SIGN_NEXT);
  return 0;
};

export const readmit: Handler = (args) => {
  const admin = open(args);
  const serial = admin.nextSerial();
  const { role, name } = admin.edit((draft) => draft.readmit(nameIn(args), serial));
  print(
    `Readmitted the ${role === 'invited' ? 'client' : role} "${name}": verdicts from before serial ${serial} no longer count.`,
  );
  remark(SIGN_NEXT);
  return 0;
};

export const show: Handler = (args) => {
  const admin = open(args);
  const description = admin.draft().description();
  const { coverRequests, roaming, channel: channels } = description;
  const serial = admin.lastSerial();
  const code = groupCodeText(admin.groupId());
  const last = admin.lastSigned();
  const spare = last?.spare && !admin.isSpareOf(last) ? fingerprint(last.spare.key) : undefined;
  const administrator = fingerprint(admin.identity.publicKey);
  const nodes = entriesOf(description).map(({ role, name, address, key, readmitted, expires }) => {
    // An invitation's key is nobody's, so there is nothing to compare.
    const own = expires === undefined ? { fingerprint: fingerprint(key) } : { expires: timeText(expires) };
    return { role, name, address, ...own, readmitted };
  });
  if (args.flag('json')) {
    printJson({
      name: admin.name,
      serial,
      administrator,
      code,
      spare,
      coverRequests,
      nodes,
      channels,
      roaming,
    });
    return 0;
  }
  print(
    `The group "${admin.name}", ${serial > 0 ? `last signed with serial ${serial}` : 'not signed yet'}.`,
    `Administrator's fingerprint: ${administrator}`,
    `Spare key: ${spare ?? 'none'}`,
    `For a new relay or guard: --group ${code}`,
    `Cover requests: ${coverRequests ? 'allowed' : 'off'}`,
    `Nodes:${nodes.length > 0 ? '' : ' none'}`,
    ...columns(
      nodes.map((node) => [
        node.role,
        node.name,
        node.address ?? '',
        node.fingerprint ?? `until ${node.expires}`,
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

/** `recover` and `take-over`. Neither signs, since the file may be old or a thief's, and should be looked over first. */
const rebuild =
  (asSpare: boolean): Handler =>
  (args) => {
    const admin = open(args);
    const file = args.text('file');
    const group = readGroupFile(file, 'given');
    if (admin.isSpareOf(group) && !asSpare) {
      throw new ConfigError(
        `${admin.dir} holds the group's spare key.`,
        'To have it take over, run "prifi group take-over FILE".',
      );
    }
    if (asSpare && !admin.isSpareOf(group)) {
      throw new ConfigError(
        `${file} does not name this home's key as the spare.`,
        'Use a file from after "prifi group appoint": group.prifi-group in the home of any node.',
      );
    }
    const kept = admin.recover(group, file);
    print(
      `Rebuilt ${admin.descriptionPath} from serial ${group.serial}: ${headCount(group)}.`,
      ...(kept ? [`The description that was there is now ${kept}.`] : []),
      'Look it over with "prifi group show".',
      ...(asSpare
        ? [
            'This key takes over with its first "prifi group publish". From then on, nodes refuse the old key.',
          ]
        : []),
    );
    return 0;
  };

export const recover = rebuild(false);
export const takeOver = rebuild(true);
