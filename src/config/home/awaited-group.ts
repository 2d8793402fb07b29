/**
 * `awaited.json`: the one group from which a new relay or guard takes its first file over the network. A group's id is
 * a hash of its administrator's key and its name, so whoever comes first with another file gets nowhere.
 */
import { join } from 'node:path';
import { groupCode, groupCodeText } from '../parse/card.js';
import { table } from '../parse/values.js';
import { readRecord, writeRecord } from './records.js';

const fields = table<{ group: Uint8Array }>({ group: groupCode });
const pathIn = (dir: string): string => join(dir, 'awaited.json');

export const readAwaitedGroup = (dir: string): Uint8Array | undefined =>
  readRecord(pathIn(dir), fields, 'Delete it, and run "prifi join FILE" with a signed group file.')?.group;

export const awaitGroup = (dir: string, id: Uint8Array): void =>
  writeRecord(pathIn(dir), { group: groupCodeText(id) });
