// What needs no namespaces. test/system/exec.test.ts has the rest.
import { expect, test } from '@jest/globals';
import { whyNotEnclosed } from '../../src/cli/browser/enclosing.js';
import { forAnyHost } from '../../src/cli/exec/desktop.js';
import { obstacleOf } from '../../src/cli/exec/obstacles.js';
import { network, prifi } from '../support/homes.js';

test('it needs a command, and a running client', async () => {
  const exec = (...words) => prifi('exec', '--home', network().clients[0].home, ...words);
  expect(await exec()).toMatchObject({ status: 2, stderr: expect.stringContaining('after "--"') });
  expect(await exec('--', 'true')).toMatchObject({ status: 1, stderr: expect.stringContaining('No node') });
});

const APPARMOR = { 'kernel.apparmor_restrict_unprivileged_userns': '1' };
const DENIED = { code: 'EPERM', message: 'making the TUN device: EPERM' };

test.each([
  [undefined, APPARMOR, /AppArmor.*apparmor_parser/],
  [DENIED, APPARMOR, /AppArmor.*apparmor_parser/],
  [DENIED, {}, /could not be set up: making the TUN device/],
  [undefined, { 'kernel.unprivileged_userns_clone': '0' }, /sysctl kernel.unprivileged_userns_clone=1/],
  [{ code: 'ENODEV', message: '/dev/net/tun: ENODEV' }, APPARMOR, /modprobe tun/],
  [undefined, {}, /No namespaces.*container/],
])('the failure %j under %j is explained', (failure, settings, words) => {
  const { problem, nextStep } = obstacleOf(failure, (name) => settings[name]);
  expect(`${problem} ${nextStep}`).toMatch(words);
});

(process.platform === 'linux' ? test : test.skip).each([
  ['/snap/bin/chromium', [], ':0', /snap/],
  ['/var/lib/flatpak/exports/bin/org.chromium.Chromium', [], ':0', /Flatpak/],
  [process.execPath, ['--remote-debugging-port=1'], ':0', /remote-debugging-port/],
  [process.execPath, [], 'localhost:10.0', /display/],
])('%s with %j on the display %s is left to its settings', async (program, words, DISPLAY, why) => {
  expect(await whyNotEnclosed({ family: 'chromium', program }, words, { DISPLAY })).toMatch(why);
});

test("X's cookies lose the machine's name, and a damaged entry is left out", () => {
  const rest = '\0\x010\0\x03MIT\0\x02ab';
  const file = Buffer.from(`\x01\0\0\x06laptop${rest}\x01\0\0\x06lap`, 'latin1');
  expect(forAnyHost(file).toString('latin1')).toBe(`\xff\xff\0\0${rest}`);
});
