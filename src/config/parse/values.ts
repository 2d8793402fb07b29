/**
 * Checks of single values. A file, a flag and a library call all pass through the same check, so none of them
 * can set what the others cannot.
 */
import { nameProblem, splitAddress } from '../../protocol/group/rules.js';
import { asciiAddress, loopbackSpelling, standsForEveryInterface } from './spellings.js';
import { ConfigError } from '../errors.js';

export type Path = readonly (string | number)[];

/** A value that fails its check. Whoever knows where the value came from turns this into a `ConfigError`. */
export class BadValue extends Error {
  constructor(
    message: string,
    readonly nextStep = 'Correct it and try again.',
    readonly path: Path = [],
  ) {
    super(message);
  }
}

export type Check<T> = (value: unknown) => T;

function show(value: unknown): string {
  if (value === undefined) return 'missing';
  if (Array.isArray(value)) return 'a list';
  if (typeof value === 'string')
    return `the text "${value.length > 60 ? `${value.slice(0, 60)}...` : value}"`;
  if (typeof value === 'number' || typeof value === 'boolean') return String(value);
  return value instanceof Date ? 'a date' : 'a table';
}

export function expected(what: string, value: unknown, nextStep?: string): never {
  throw new BadValue(`must be ${what}, but is ${show(value)}`, nextStep);
}

function under<T>(step: string | number, check: Check<T>, value: unknown): T {
  try {
    return check(value);
  } catch (error) {
    throw error instanceof BadValue
      ? new BadValue(error.message, error.nextStep, [step, ...error.path])
      : error;
  }
}

/** Checks a value that comes from no file, such as a flag. */
export function checked<T>(label: string, check: Check<T>, value: unknown): T {
  try {
    return check(value);
  } catch (error) {
    throw error instanceof BadValue ? new ConfigError(`${label} ${error.message}.`, error.nextStep) : error;
  }
}

const unquote = (value: unknown): string | undefined =>
  typeof value === 'string' ? 'Write it without quotes.' : undefined;

export const boolean: Check<boolean> = (value) =>
  typeof value === 'boolean' ? value : expected('true or false', value, unquote(value));

export const integer =
  (min: number, max: number, why?: string): Check<number> =>
  (value) =>
    typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max
      ? value
      : expected(`a whole number from ${min} to ${max}`, value, unquote(value) ?? why);

/** Never quotes the value, which may be a password. */
export const text =
  (maxBytes: number): Check<string> =>
  (value) => {
    if (value === undefined) throw new BadValue('is missing', 'Add it.');
    if (typeof value !== 'string') throw new BadValue('must be text', 'Put it in double quotes.');
    if (value.includes('\ufffd')) throw new BadValue('is not in UTF-8', 'Save the file as UTF-8.');
    if (value === '' || Buffer.byteLength(value) > maxBytes) {
      throw new BadValue(`must be 1 to ${maxBytes} bytes long`);
    }
    return value;
  };

/** Text with the spaces around it removed. */
export const word: Check<string> = (value) => text(1024)(value).trim();

export const oneOf =
  <const T extends string | number>(...choices: readonly T[]): Check<T> =>
  (value) =>
    choices.find((choice) => choice === (typeof value === 'string' ? value.trim().toLowerCase() : value)) ??
    expected(`one of ${choices.map((choice) => JSON.stringify(choice)).join(', ')}`, value);

/** One of some fixed words, or else what `check` takes. */
export const wordOr =
  (words: readonly string[], check: Check<string>): Check<string> =>
  (value) =>
    words.find((each) => each === word(value).toLowerCase()) ?? check(value);

export const name: Check<string> = (value) => {
  const normal = word(value).normalize('NFC');
  const problem = nameProblem(normal);
  if (problem) throw new BadValue(problem, 'Use a short name such as laptop-1.');
  return normal;
};

const hostAndPort =
  (leastPort: number): Check<string> =>
  (value) => {
    const given = asciiAddress(word(value));
    const port = splitAddress(given)?.port ?? -1;
    const example = 'Write it like 192.168.1.1:7610, guard.example.org:7610 or [fd00::1]:7610.';
    return port >= leastPort ? given : expected('HOST:PORT', value, example);
  };

export const address = hostAndPort(1);

/** An address that others dial, and so not one that stands for every interface. */
export const publicAddress: Check<string> = (value) =>
  standsForEveryInterface(address(value))
    ? expected('an address that others can dial', value, "Give this machine's own address or name.")
    : address(value);

/** Port 0 asks for any free port. */
export const loopbackAddress: Check<string> = (value) =>
  loopbackSpelling(hostAndPort(0)(value)) ??
  expected('a loopback address', value, 'Use 127.0.0.1 or [::1]: other machines must not reach this port.');

export const optional =
  <T>(check: Check<T>): Check<T | undefined> =>
  (value) =>
    value === undefined ? undefined : check(value);

export const withDefault =
  <T>(check: Check<T>, fallback: T): Check<T> =>
  (value) =>
    value === undefined ? fallback : check(value);

export const list =
  <T>(check: Check<T>, max: number): Check<readonly T[]> =>
  (value) => {
    if (!Array.isArray(value)) return expected('a list', value, 'Put it in square brackets.');
    if (value.length > max) throw new BadValue(`has ${value.length} entries, and at most ${max} are allowed`);
    return value.map((element, index) => under(index, check, element));
  };

export const isTable = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);

/** A table whose keys are names. */
export const byName =
  <T>(check: Check<T>, max: number): Check<Readonly<Record<string, T>>> =>
  (value) => {
    const entries = Object.entries(isTable(value) ? value : expected('a table', value));
    if (entries.length > max) throw new BadValue(`has more than ${max} entries`);
    const pairs = entries.map(([key, each]) => [under(key, name, key), under(key, check, each)]);
    // Without a prototype, looking up a guard named "constructor" finds nothing.
    return Object.setPrototypeOf(Object.fromEntries(pairs), null) as Record<string, T>;
  };

export const snakeCase = (key: string): string => key.replace(/[A-Z]/g, (big) => `_${big.toLowerCase()}`);

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const swap = (row[j] ?? 0) + (a[i] === b[j] ? 0 : 1);
      next.push(Math.min(swap, (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}

/** "Did you mean ...?", if one of `known` is close to what was given. */
export function suggestion(given: string, known: readonly string[]): string | undefined {
  const typed = given.slice(0, 80).toLowerCase();
  const [best] = known
    .map((each) => ({ each, distance: editDistance(typed, each.toLowerCase()) }))
    .sort((a, b) => a.distance - b.distance);
  return best && best.distance <= Math.max(2, typed.length / 4) ? `Did you mean "${best.each}"?` : undefined;
}

export type Checks<T> = { readonly [K in keyof T]-?: Check<T[K]> };

/** A table with exactly these keys, which are snake_case outside the code. */
export const table =
  <T>(checks: Checks<T>): Check<T> =>
  (value = {}) => {
    const given = isTable(value) ? value : expected('a table', value);
    const fields = Object.entries<Check<unknown>>(checks);
    const known = fields.map(([key]) => snakeCase(key));
    const unknown = Object.keys(given).find((key) => !known.includes(key));
    if (unknown !== undefined) {
      const nextStep =
        suggestion(unknown, known) ??
        `Known here: ${known.join(', ')}. A key belongs to the last [heading] above it.`;
      throw new BadValue('is not a known key', nextStep, [unknown]);
    }
    return Object.fromEntries(
      fields.map(([key, check]) => [key, under(snakeCase(key), check, given[snakeCase(key)])]),
    ) as T;
  };

/** Refuses a later format before its unknown keys can be mistaken for typing errors. */
export const versioned =
  <T>(check: Check<T>, latest = 1): Check<T> =>
  (value) => {
    const { version = 1, ...rest } = isTable(value) ? value : expected('a table', value);
    if (under('version', integer(1, 9999), version) > latest) {
      throw new BadValue('is that of a later release', 'Upgrade PriFi.', ['version']);
    }
    return check(rest);
  };
