/** Verdicts and proofs as files. A damaged one is reported and never hides the others. */
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { transcript } from '../../protocol/crypto/transcript.js';
import { toHex } from '../../protocol/wire/bytes.js';
import { codeOf, ConfigError, messageOf } from '../errors.js';
import { armour, unarmour } from '../parse/armour.js';
import { makeSubfolderAsync, replaceFileAsync } from '../parse/files-async.js';
import { readText } from '../parse/files.js';
import type { Origin } from '../parse/read-bytes.js';

export interface SavedEvidence {
  readonly path: string;
  readonly bytes: Uint8Array;
}

const MAX_STORED_BYTES = 16 * 2 ** 20;
const EXTENSION = '.prifi-evidence';

export function readEvidenceFile(path: string, origin?: Origin): Uint8Array {
  // The limit allows for base 64 saved as UTF-16, which takes nearly three bytes for each byte of evidence.
  const bytes = unarmour('EVIDENCE', readText(path, 3 * MAX_STORED_BYTES, origin), path);
  if (bytes.length <= MAX_STORED_BYTES) return bytes;
  throw new ConfigError(`${path} holds more than the 16 MiB allowed.`, 'Check that it is the right file.');
}

/** Makes a safe file name. If `name` had to be changed, a digest is added, so that two names cannot collide. */
function fileName(name: string): string {
  const safe = name.replace(/[^\w-]/g, '_').slice(0, 100);
  const fit = safe === name && !/^(|con|prn|aux|nul|com\d|lpt\d)$/i.test(name);
  return (fit ? name : `${safe}-${toHex(transcript('file-name', name)).slice(0, 16)}`) + EXTENSION;
}

export async function saveEvidence(dir: string, name: string, bytes: Uint8Array): Promise<string> {
  if (bytes.length > MAX_STORED_BYTES) throw new RangeError('the evidence is too large to be read again');
  await makeSubfolderAsync(join(dir, 'evidence'));
  const path = join(dir, 'evidence', fileName(name));
  await replaceFileAsync(path, armour('EVIDENCE', bytes));
  return path;
}

function namesIn(folder: string, report: (warning: string) => void): string[] {
  try {
    return readdirSync(folder).filter((name) => name.endsWith(EXTENSION));
  } catch (error) {
    if (codeOf(error) !== 'ENOENT')
      report(`Evidence was skipped. ${folder} cannot be read (${messageOf(error)}).`);
    return [];
  }
}

export function readEvidence(dir: string, report: (warning: string) => void): SavedEvidence[] {
  const folder = join(dir, 'evidence');
  const names = namesIn(folder, report);
  return names.sort().flatMap((name) => {
    const path = join(folder, name);
    try {
      return { path, bytes: readEvidenceFile(path) };
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      report(`Evidence was skipped. ${error.problem}`);
      return [];
    }
  });
}
