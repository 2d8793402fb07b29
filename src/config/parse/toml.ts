/** TOML that people edit. Every refusal names the file, the line and the key. */
import { parse, TomlError } from 'smol-toml';
import { ConfigError } from '../errors.js';
import { lineAt } from './armour.js';
import { BadValue, isTable, type Check, type Path } from './values.js';

/** A string that never ends takes the rest of the text. Looking for its end again and again would take hours. */
const STRINGS_AND_COMMENTS =
  /"""(?:\\[^]?|[^\\])*?(?:"{3,5}|$)|'''[^]*?(?:'{3,5}|$)|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#.*/;

/** Those, and the single characters that give a document its shape. */
const TOKENS = new RegExp(`${STRINGS_AND_COMMENTS.source}|[^\\w .=,-]`, 'g');
const WORDS_AND_MARKS = new RegExp(`${STRINGS_AND_COMMENTS.source}|([\\w-]+)|([.=,[\\]{}\\n])`, 'g');

/** Several times what the description of the largest group needs. */
const LIMITS = { depth: 16, wordLength: 256, marks: 60_000 };

/** Pasted text brings a chat's code fences, and spaces that look ordinary but that TOML does not know. */
export const unpasted = (text: string): string =>
  text
    .replace(/^```(toml)? *$/gm, '')
    .replace(TOKENS, (token) => (/^[\p{Zs}\u200b\ufeff]$/u.test(token) ? ' ' : token));

/** A heading or an assignment, from the start of its first line to the end of its last. */
export interface Statement {
  readonly path: Path;
  readonly heading: boolean;
  readonly start: number;
  readonly end: number;
}

function keysOf(value: unknown): string[] {
  const [only, second] = isTable(value) ? Object.entries(value) : [];
  return only && !second ? [only[0], ...keysOf(only[1])] : [];
}

/** The parser gives no positions, so this finds them again in a document that it has accepted. */
export function statementsOf(text: string): Statement[] {
  const statements: Statement[] = [];
  const counts = new Map<string, number>();
  let section: Path = [];
  let start = 0;
  let depth = 0;
  for (const { 0: token, index } of `${text}\n`.matchAll(TOKENS)) {
    if (token === '[' || token === '{') depth++;
    if (token === ']' || token === '}') depth--;
    if (token !== '\n' || depth > 0) continue;
    const source = text.slice(start, index).trim();
    const keys = source === '' || source.startsWith('#') ? [] : keysOf(parse(source));
    const heading = source.startsWith('[');
    if (heading) section = keys;
    if (source.startsWith('[[')) {
      const count = counts.get(keys.join('.')) ?? 0;
      counts.set(keys.join('.'), count + 1);
      section = [...keys, count];
    }
    if (keys.length > 0) {
      statements.push({ path: heading ? section : [...section, ...keys], heading, start, end: index + 1 });
    }
    start = index + 1;
  }
  return statements;
}

export const startsWith = (path: Path, prefix: Path): boolean => prefix.every((step, i) => path[i] === step);

function placeOf(text: string, path: Path): string {
  const statements = statementsOf(text);
  for (let length = path.length; length > 0; length--) {
    const found = statements.find((statement) => startsWith(statement.path, path.slice(0, length)));
    if (found) return `, line ${lineAt(text, found.start)}`;
  }
  return '';
}

const brief = (key: string): string => (key.length > 64 ? `${key.slice(0, 64)}...` : key);

export const labelOf = (path: Path): string =>
  path
    .map((step, i) => (typeof step === 'number' ? `[${step + 1}]` : `${i > 0 ? '.' : ''}${brief(step)}`))
    .join('');

/** The parser makes a table for each dot and bracket, so a small file could fill the memory or the stack. */
function checkSize(text: string, file: string): void {
  let [dots, depth, marks] = [0, 0, 0];
  for (const { 1: word = '', 2: mark, index } of text.matchAll(WORDS_AND_MARKS)) {
    if (mark) dots = mark === '.' ? dots + 1 : 0;
    if (mark && mark !== '\n') marks++;
    if (mark === '[' || mark === '{') depth++;
    if (mark === ']' || mark === '}') depth = Math.max(0, depth - 1);
    const excess =
      (Math.max(dots, depth) > LIMITS.depth && 'keys or lists are nested too deeply') ||
      (word.length > LIMITS.wordLength && 'a word without quotes is too long') ||
      (marks > LIMITS.marks && 'there are too many entries by here');
    if (!excess) continue;
    throw new ConfigError(
      `${file}, line ${lineAt(text, index)}: ${excess}.`,
      'Check that it is the right file, and look for a missing quote or bracket.',
    );
  }
}

function syntaxError(error: TomlError, text: string, file: string): ConfigError {
  // The line itself is not quoted: it may hold a password.
  const line = text.split('\n')[error.line - 1] ?? '';
  const cause = error.message.split('\n')[0]?.replace('Invalid TOML document: ', '') ?? '';
  const nextStep = /[\u2018-\u201f]/.test(line)
    ? 'Replace the curly quotes by straight ones (").'
    : 'Write one setting a line, like: key = "text", key = 3, key = true or key = ["a", "b"].';
  return new ConfigError(`${file}, line ${error.line}, column ${error.column}: ${cause}.`, nextStep);
}

export function readToml<T>(source: string, file: string, check: Check<T>): T {
  const text = unpasted(source);
  // Refuse an empty file. It may be a failed save, and the defaults could silently lower `min_anonymity`.
  if (text.trim() === '') {
    throw new ConfigError(
      `${file} is empty.`,
      'Restore it, or write "version = 1" in it to take the defaults.',
    );
  }
  checkSize(text, file);
  try {
    return check(parse(text));
  } catch (error) {
    if (error instanceof TomlError) throw syntaxError(error, text, file);
    if (!(error instanceof BadValue)) throw error;
    const what = `${labelOf(error.path)} ${error.message}`.trim();
    throw new ConfigError(`${file}${placeOf(text, error.path)}: ${what}.`, error.nextStep);
  }
}

/** A value on one line. JSON's strings, numbers and booleans are also TOML's. */
export function tomlValue(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(tomlValue).join(', ')}]`;
  if (!isTable(value)) return JSON.stringify(value);
  const pairs = Object.entries(value).map(([key, each]) => `${JSON.stringify(key)} = ${tomlValue(each)}`);
  return `{ ${pairs.join(', ')} }`;
}
