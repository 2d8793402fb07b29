import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../harness/files.js';
import { AdminHome } from '../../src/config/admin/admin-home.js';
import { readEvidenceFile } from '../../src/config/home/evidence-store.js';
import { groupText, readGroupFile } from '../../src/config/home/group-store.js';
import { openHome } from '../../src/config/home/home.js';
import { readState, writeState } from '../../src/config/home/state.js';
import { checkEvidence } from '../../src/protocol/blame/evidence.js';
import { signGroup } from '../../src/protocol/group/file.js';
import { scratch } from '../support/homes.js';

const fixture = (path) => join(ROOT, 'test/fixtures', path);
const added = ({ channels }) => channels.map((each) => [each.lateNoticesPerHour, each.quietMs]);
function firstHomes() {
  const dir = scratch();
  cpSync(fixture('v1'), dir, { recursive: true });
  return dir;
}

test('a group of version 1 has the defaults, and is signed again to the same bytes', () => {
  const group = readGroupFile(fixture('v1/admin/group.prifi-group'));
  expect(added(group)).toEqual([
    [60, 100],
    [60, 100],
  ]);
  const admin = new AdminHome(join(firstHomes(), 'admin'));
  expect(signGroup(group, admin.identity).signed).toEqual(group.signed);
  expect(admin.sign().signed[0]).toBe(1);
});

test('a group file of version 2 opens, follows from its description, and updates a home of version 1', async () => {
  const dir = firstHomes();
  const path = fixture('v2/group.prifi-group');
  cpSync(fixture('v2/group.toml'), join(dir, 'admin/group.toml'));
  expect(groupText(new AdminHome(join(dir, 'admin')).sign())).toBe(readFileSync(path, 'utf8'));
  const home = openHome(join(dir, 'client'), 'client');
  await home.saveGroup(readGroupFile(path));
  expect(added(home.readGroup())).toEqual([
    [60, 250],
    [6, 2000],
  ]);
});

test('evidence that holds a group file of version 2 verifies', () => {
  const bytes = readEvidenceFile(fixture('v2/equivocation.prifi-evidence'));
  expect(checkEvidence(bytes)).toMatchObject({ role: 'relay', basis: 'proof', serial: 3 });
});

test('a state of either version opens whole, and is written as version 2', () => {
  expect(readState(fixture('v1/client'))).toEqual({ holdUntil: 1_800_000_000_000 });
  const state = readState(fixture('v2'));
  expect(state.personas).toEqual([
    { name: 'persona-mail', holdUntil: 1_800_000_060_000, holdMs: 120_000, earlierSet: 4 },
  ]);
  const dir = scratch();
  writeState(dir, state);
  const text = (folder) => readFileSync(join(folder, 'state.json'), 'utf8');
  expect(text(dir)).toBe(text(fixture('v2')));
});
