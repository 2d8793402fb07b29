/**
 * `bindings.json`: which key has taken which invited place. The relay and the guards keep all that they have accepted,
 * and a client its own. A damaged file stops the start, since going on without it would open used invitations again.
 */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { MAX_CLIENTS, type Binding } from '../../protocol/group/group.js';
import { BindingCodec } from '../../protocol/invitation/binding.js';
import { decode, encode } from '../../protocol/wire/codec.js';
import { seal, unseal } from '../parse/card.js';
import { replaceFileAsync } from '../parse/files-async.js';
import { readText } from '../parse/files.js';
import { BadValue, list, table, type Check } from '../parse/values.js';
import { parseRecord, recordText } from './records.js';

const MAX_BYTES = 2 ** 20;
const BINDING_BYTES = 192;
const MEND =
  'Restore it from a backup. Or delete it, once the administrator has run "prifi group publish" and this home has that file.';

const binding: Check<Binding> = (value) => {
  const bytes = typeof value === 'string' ? unseal('binding', value) : undefined;
  if (bytes?.length === BINDING_BYTES) return decode(BindingCodec, bytes);
  throw new BadValue('was cut or altered: its checksum is wrong', MEND);
};
const fields = table<{ bindings: readonly Binding[] }>({ bindings: list(binding, MAX_CLIENTS) });
const pathIn = (dir: string): string => join(dir, 'bindings.json');

export function readBindings(dir: string): readonly Binding[] {
  const path = pathIn(dir);
  return existsSync(path) ? parseRecord(readText(path, MAX_BYTES), path, fields, MEND).bindings : [];
}

export const saveBindings = (dir: string, bindings: readonly Binding[]): Promise<void> =>
  replaceFileAsync(
    pathIn(dir),
    recordText({ bindings: bindings.map((each) => seal('binding', encode(BindingCodec, each))) }),
  );
