/**
 * The group file of a home, and the pin beside it. The pin names the administrator, the group and the highest
 * serial seen, so that a foreign or an older file is refused however it got into the home.
 */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { openGroup } from '../../protocol/group/file.js';
import type { Group } from '../../protocol/group/group.js';
import { MAX_SERIAL } from '../../protocol/group/rules.js';
import { keepsLine, lineOf, MAX_SUCCESSORS } from '../../protocol/group/succession.js';
import { equal } from '../../protocol/wire/bytes.js';
import { ProtocolError } from '../../protocol/wire/errors.js';
import { ConfigError } from '../errors.js';
import { armour, unarmour } from '../parse/armour.js';
import { fingerprint, keyText, publicKey } from '../parse/card.js';
import { readTextAsync, replaceFileAsync } from '../parse/files-async.js';
import { readText, replaceFile } from '../parse/files.js';
import type { Origin } from '../parse/read-bytes.js';
import { integer, list, name, optional, table } from '../parse/values.js';
import { readAwaitedGroup } from './awaited-group.js';
import { withGroupLock } from './group-lock.js';
import { MAX_RECORD_BYTES, parseRecord, readRecord, recordText } from './records.js';

export interface Pin {
  readonly administrator: Uint8Array;
  readonly name: string;
  readonly serial: number;
  /** The spare keys that have been named, in order. Only version 2 has them, and it is written only for them. */
  readonly spares?: readonly Uint8Array[] | undefined;
}

const LATEST_PIN = 2;

/** Room for the largest group as UTF-16 in a quoted mail. */
export const MAX_TEXT_BYTES = 2 * 2 ** 20;
const pinFields = table<Pin>({
  administrator: publicKey,
  name,
  serial: integer(1, MAX_SERIAL),
  spares: optional(list(publicKey, MAX_SUCCESSORS)),
});

export const groupPath = (dir: string): string => join(dir, 'group.prifi-group');
const pinPath = (dir: string): string => join(dir, 'pin.json');

export const groupText = (group: Group): string => armour('GROUP', group.signed);

function pinText(group: Group): string {
  const { administrator, name, serial } = group;
  const spares = lineOf(group).map(keyText);
  const later = spares.length > 0 && { version: LATEST_PIN, spares };
  return recordText({ administrator: keyText(administrator), name, serial, ...later });
}

export const readGroupFile = (path: string, origin?: Origin): Group =>
  parseGroupFile(readText(path, MAX_TEXT_BYTES, origin), path);

export function parseGroupFile(text: string, path: string): Group {
  try {
    return openGroup(unarmour('GROUP', text, path));
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    const nextStep =
      error.fault === 'unsupported' ? 'Upgrade PriFi.' : 'Ask the administrator for a new one.';
    throw new ConfigError(`${path} is not a valid group file (${error.message}).`, nextStep);
  }
}

const MEND_PIN = 'Restore it from a backup. On a node, delete it and run "prifi join".';

export const readPin = (dir: string): Pin | undefined =>
  readRecord(pinPath(dir), pinFields, MEND_PIN, LATEST_PIN);

async function readPinAsync(dir: string): Promise<Pin> {
  const text = await readTextAsync(pinPath(dir), MAX_RECORD_BYTES);
  if (text === undefined) throw new ConfigError(`${dir} has pinned no group.`, 'Run "prifi join FILE".');
  return parseRecord(text, pinPath(dir), pinFields, MEND_PIN, LATEST_PIN);
}

export const isPinned = (pin: Pin, group: Group): boolean =>
  equal(pin.administrator, group.administrator) && pin.name === group.name;

export function checkAgainstPin(pin: Pin, group: Group, source: string): void {
  if (!isPinned(pin, group)) {
    const whose = (each: Pin): string => `"${each.name}" (administrator ${fingerprint(each.administrator)})`;
    throw new ConfigError(
      `${source} is for the group ${whose(group)}, but this home has pinned ${whose(pin)}.`,
      'Ask your administrator. To move this home to the other group, run "prifi join FILE --replace".',
    );
  }
  if (group.serial < pin.serial) {
    throw new ConfigError(
      `${source} has serial ${group.serial}, which is older than the ${pin.serial} that this home has seen.`,
      'Get the latest group file from the administrator, and run "prifi join FILE".',
    );
  }
  if (!keepsLine(pin.spares ?? [], group)) {
    throw new ConfigError(
      `${source} lacks the spare administrator's key that this home has pinned, so a thief may have signed it.`,
      'Ask your administrator in person. If they did mean it, run "prifi join FILE --replace".',
    );
  }
}

/** Undefined before the first `join`. */
export function findGroup(dir: string): Group | undefined {
  // The pin is read first and written last, so a reader never sees it ahead of the file.
  const pin = readPin(dir);
  if (!pin || !existsSync(groupPath(dir))) return undefined;
  const group = readGroupFile(groupPath(dir));
  checkAgainstPin(pin, group, groupPath(dir));
  return group;
}

function notJoined(dir: string): never {
  const nextStep = readAwaitedGroup(dir)
    ? 'Keep it running, and have the administrator run "prifi group publish".'
    : 'Get an invitation or the signed group file from the administrator, and run "prifi join FILE".';
  throw new ConfigError(`${dir} has not joined a group.`, nextStep);
}

export const readGroup = (dir: string): Group => findGroup(dir) ?? notJoined(dir);

export async function readGroupAsync(dir: string): Promise<Group> {
  const pin = await readPinAsync(dir);
  const text = (await readTextAsync(groupPath(dir), MAX_TEXT_BYTES)) ?? notJoined(dir);
  const group = parseGroupFile(text, groupPath(dir));
  checkAgainstPin(pin, group, groupPath(dir));
  return group;
}

/** Trusts `group`, whatever was pinned before. In a home where a node may run, hold `withGroupLock`. */
export function pinGroup(dir: string, group: Group): void {
  replaceFile(groupPath(dir), groupText(group));
  replaceFile(pinPath(dir), pinText(group));
}

/** Stores a newer file of the pinned group. An older one changes nothing: `join` may have got there first. */
export const saveGroup = (dir: string, group: Group): Promise<void> =>
  withGroupLock(dir, async () => {
    const pin = await readPinAsync(dir);
    if (isPinned(pin, group) && group.serial <= pin.serial) return;
    checkAgainstPin(pin, group, 'The new group file');
    await replaceFileAsync(groupPath(dir), groupText(group));
    await replaceFileAsync(pinPath(dir), pinText(group));
  });
