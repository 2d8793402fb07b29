import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../harness/files.js';
import { plainCall } from '../../src/cli/main.js';

const analyze = (...words) => spawnSync('systemd-analyze', words, { encoding: 'utf8' });

describe.each([
  ['relay', 'prifi-relay.service'],
  ['guard', 'prifi-guard.service'],
  ['client', 'prifi-client@.service'],
])("the %s's unit", (role, name) => {
  const path = join(ROOT, 'systemd', name);

  test('passes systemd-analyze verify without a remark', () => {
    expect(analyze('verify', path)).toMatchObject({ status: 0, stdout: '', stderr: '' });
  });

  test("has an exposure of at most 2 on systemd's scale of 10", () => {
    expect(analyze('security', '--offline=true', '--threshold=20', path)).toMatchObject({ status: 0 });
  });

  test('starts its role in a home that it may write to', () => {
    const setting = (key) => new RegExp(`^${key}=(.*)`, 'm').exec(readFileSync(path, 'utf8'))?.[1];
    expect(plainCall(setting('ExecStart').split(' ').slice(2))).toMatchObject({
      command: { usage: role },
      values: { home: setting('BindPaths') ?? `/var/lib/${setting('StateDirectory')}` },
    });
  });
});
