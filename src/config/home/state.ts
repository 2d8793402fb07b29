/** What a node remembers from one start to the next. */
import { join } from 'node:path';
import { expected, integer, list, optional, table, type Check } from '../parse/values.js';
import { readRecord, writeRecord } from './records.js';

export interface StoredHold {
  /** The wall-clock time, in milliseconds, before which the persona carries nothing (R17). */
  readonly holdUntil?: number | undefined;
  /** The most that can be left of that wait, whatever the wall clock says. Version 1 lacks it. */
  readonly holdMs?: number | undefined;
  /** How many members it was hidden among before that, until the user renews it (R20). */
  readonly earlierSet?: number | undefined;
}

type NamedHold = StoredHold & { readonly name: string };

/** The top level describes the default persona. */
export interface NodeState extends StoredHold {
  readonly personas?: readonly NamedHold[] | undefined;
}

/** Version 1 had only the default persona's `holdUntil`. */
const VERSION = 2;
export const MAX_STORED_PERSONAS = 16;

const count = optional(integer(0, Number.MAX_SAFE_INTEGER));
const hold = { holdUntil: count, holdMs: count, earlierSet: count };
const name: Check<string> = (value) =>
  typeof value === 'string' && /^[\w.-]{1,48}$/.test(value) ? value : expected("a persona's name", value);
const fields = table<NodeState>({
  ...hold,
  personas: optional(list(table<NamedHold>({ name, ...hold }), MAX_STORED_PERSONAS)),
});
const pathIn = (dir: string): string => join(dir, 'state.json');

export const readState = (dir: string): NodeState =>
  readRecord(pathIn(dir), fields, 'Delete it, and wait out a cool-down before you browse.', VERSION) ?? {};

/** JSON has no Infinity, which would come back as no number at all. */
const whole = (value: number | undefined): number | undefined =>
  value && Math.min(Math.ceil(value), Number.MAX_SAFE_INTEGER);

/** Of too many personas, the last ones are kept. */
export function writeState(dir: string, { holdUntil, holdMs, earlierSet, personas = [] }: NodeState): void {
  const named = personas.slice(-MAX_STORED_PERSONAS).map((each) => ({
    name: each.name,
    hold_until: whole(each.holdUntil),
    hold_ms: whole(each.holdMs),
    earlier_set: whole(each.earlierSet),
  }));
  writeRecord(pathIn(dir), {
    version: VERSION,
    holdUntil: whole(holdUntil),
    holdMs: whole(holdMs),
    earlierSet: whole(earlierSet),
    personas: named.length > 0 ? named : undefined,
  });
}
