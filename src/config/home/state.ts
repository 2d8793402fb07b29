/** What a node remembers from one start to the next. */
import { join } from 'node:path';
import { integer, optional, table } from '../parse/values.js';
import { readRecord, writeRecord } from './records.js';

export interface NodeState {
  /** The wall-clock time, in milliseconds, before which a client carries nothing (R17). */
  readonly holdUntil?: number;
}

const fields = table<NodeState>({ holdUntil: optional(integer(0, Number.MAX_SAFE_INTEGER)) });
const pathIn = (dir: string): string => join(dir, 'state.json');

export const readState = (dir: string): NodeState =>
  readRecord(pathIn(dir), fields, 'Delete it, and wait out a cool-down before you browse.') ?? {};

export function writeState(dir: string, { holdUntil }: NodeState): void {
  // JSON has no Infinity, which would come back as no hold at all.
  writeRecord(pathIn(dir), {
    holdUntil: holdUntil && Math.min(Math.ceil(holdUntil), Number.MAX_SAFE_INTEGER),
  });
}
