/** The small JSON files that a node writes for itself. Each carries a version, and is checked like any input. */
import { existsSync } from 'node:fs';
import { ConfigError } from '../errors.js';
import { readText, replaceFile } from '../parse/files.js';
import { labelOf } from '../parse/toml.js';
import { BadValue, snakeCase, versioned, type Check } from '../parse/values.js';

export const MAX_RECORD_BYTES = 16 * 1024;

/** Undefined if there is no such file. `check` takes every version up to `latest`. */
export function readRecord<T>(path: string, check: Check<T>, nextStep: string, latest = 1): T | undefined {
  if (!existsSync(path)) return undefined;
  return parseRecord(readText(path, MAX_RECORD_BYTES), path, check, nextStep, latest);
}

export function parseRecord<T>(text: string, path: string, check: Check<T>, nextStep: string, latest = 1): T {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (cause) {
    throw new ConfigError(`${path} is damaged: it is not JSON.`, nextStep, { cause });
  }
  try {
    return versioned(check, latest)(value);
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    const problem = `${path}: ${labelOf(error.path) || 'the content'} ${error.message}.`;
    throw new ConfigError(problem, error.path[0] === 'version' ? error.nextStep : nextStep);
  }
}

export function recordText(fields: object): string {
  const pairs = Object.entries(fields).map(([key, value]): [string, unknown] => [snakeCase(key), value]);
  return `${JSON.stringify({ version: 1, ...Object.fromEntries(pairs) }, undefined, 2)}\n`;
}

export const writeRecord = (path: string, fields: object): void => replaceFile(path, recordText(fields));
