/** Logs on standard error. One event is one line, and nothing that a peer chose can steer the terminal. */
import { UNPRINTABLE } from '../protocol/group/rules.js';
import type { Log, LogFields } from '../protocol/host/host.js';
import { standardError } from './standard-error.js';

const LEVELS = ['debug', 'info', 'warn', 'error'] as const;
const MAX_TEXT_LENGTH = 2000;
const unprintable = new RegExp(UNPRINTABLE, 'gu');

export type LogLevel = (typeof LEVELS)[number];
export type LogFormat = 'text' | 'json';

export interface LogOptions {
  readonly level: LogLevel;
  readonly format: LogFormat;
  /** Takes each line in place of standard error. */
  readonly write?: (line: string) => void;
}

/** Joins the lines of a text. Where a capital begins the next line, the last one becomes a sentence. */
export function oneLine(text: string): string {
  if (!/[\r\n]/.test(text)) return text;
  const lines = text.split(/[\r\n]+/).flatMap((line) => line.trim() || []);
  const needsStop = (line: string, next = ''): boolean => /^\p{Lu}/u.test(next) && !/[.,:;!?]$/.test(line);
  return lines.map((line, i) => (needsStop(line, lines[i + 1]) ? `${line}.` : line)).join(' ');
}

/** One line, with other control characters spelt out in the way of JSON, so that JSON stays valid too. */
export const printable = (text: string): string =>
  oneLine(text).replace(
    unprintable,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

const bounded = (text: string): string =>
  text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH)}...` : text;

function lineOf(format: LogFormat, level: LogLevel, message: string, fields: LogFields): string {
  const time = new Date().toISOString();
  const pairs = Object.entries(fields).map(
    ([key, value]) => [key, typeof value === 'string' ? bounded(value) : value] as const,
  );
  if (format === 'json') {
    const head = { time, level, message: bounded(message) };
    return JSON.stringify({ ...head, ...Object.fromEntries(pairs), ...head });
  }
  const shown = pairs.map(
    ([key, value]) =>
      ` ${key}=${/^[\w.:/[\]-]+$/.test(String(value)) ? String(value) : JSON.stringify(oneLine(String(value)))}`,
  );
  return `${time} ${level.padEnd(5)} ${bounded(message)}${shown.join('')}`;
}

export function createLog({ level, format, write: ownWrite }: LogOptions): Log {
  const dropped = (lines: number): string =>
    `${lineOf(format, 'warn', 'lines were dropped while the log was not read', { lines })}\n`;
  const write = ownWrite ?? ((line: string): void => standardError().push(line, dropped));
  const at =
    (own: LogLevel) =>
    (message: string, fields: LogFields = {}): void => {
      if (LEVELS.indexOf(own) >= LEVELS.indexOf(level))
        write(`${printable(lineOf(format, own, message, fields))}\n`);
    };
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}
