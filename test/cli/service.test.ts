/** What each system is given to start a node. `test/system/service.test.ts` and `platforms.test.ts` install some. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { ROOT } from '../../harness/files.js';
import { desktopEntry } from '../../src/cli/service/desktop-entry.js';
import { jobFor } from '../../src/cli/service/job.js';
import { launchdPlan } from '../../src/cli/service/launchd.js';
import { systemdPlan } from '../../src/cli/service/systemd.js';
import { taskSchedulerPlan } from '../../src/cli/service/task-scheduler.js';
import { network, posixTest, scratch } from '../support/homes.js';

const job = (changes = {}) => ({
  role: 'client',
  home: '/home/ana/a "b" $HOME 100% <&>',
  suffix: '',
  node: '/opt/node',
  root: ROOT,
  user: 'ana',
  userFolder: '/home/ana',
  owner: undefined,
  env: {},
  ...changes,
});
const owner = { uid: 1000, name: 'ana' };
const pathsOf = ({ files }) => files.map(({ path }) => path);

describe('systemd', () => {
  posixTest(
    "gets a user's client as a unit of theirs, with every special character of its home escaped",
    () => {
      const plan = systemdPlan(job());
      expect(pathsOf(plan)).toEqual([
        '/home/ana/.config/systemd/user/prifi-client.service',
        '/home/ana/.local/share/applications/prifi.desktop',
      ]);
      expect(plan.files[0].text).toContain('"client" "--home" "/home/ana/a \\"b\\" $$HOME 100%% <&>"\n');
      expect(plan.linger).toBeUndefined();
    },
  );

  posixTest("keeps a user's server running while they are logged out, and gives it no launcher", () => {
    const plan = systemdPlan(job({ role: 'guard' }));
    expect([plan.linger, plan.files.length]).toEqual([['loginctl', 'enable-linger', 'ana'], 1]);
  });

  posixTest.each(['relay', 'guard', 'client'])(
    "gets root's %s with the whole sandbox, as the home's owner",
    (role) => {
      const { files } = systemdPlan(job({ role, owner, home: '/srv/node' }));
      const lines = files[0].text.split('\n');
      const packaged = readFileSync(join(ROOT, 'systemd/prifi-guard.service'), 'utf8');
      const sandbox = packaged.slice(packaged.indexOf('LimitCORE')).split('\n');
      expect(lines).toEqual(expect.arrayContaining(sandbox));
      expect(lines.filter((line) => /^(User|BindPaths|State)|%i/.test(line))).toEqual([
        'User=1000',
        'BindPaths="/srv/node"',
      ]);
      expect(pathsOf({ files })).toEqual([`/etc/systemd/system/prifi-${role}.service`]);
    },
  );
});

test("a desktop's entry escapes a word as a quoted argument and then as a string", () => {
  expect(desktopEntry(['prifi', 'a b\\$%'], 'prifi')).toContain('\nExec=prifi "a b\\\\\\\\\\\\$%%"\n');
});

describe('launchd', () => {
  test("gets a user's client as an agent that is not throttled, beside an application", () => {
    const { files, start } = launchdPlan(job({ home: "/Users/ana/it's <&>" }), 501);
    const [agent, , program] = files;
    expect(start).toEqual([['launchctl', 'bootstrap', 'gui/501', agent.path]]);
    expect(agent.text).toContain("<string>/Users/ana/it's &lt;&amp;&gt;</string>");
    expect(agent.text).toMatch(/ProcessType<\/key>\s*<string>Interactive/);
    expect(program).toMatchObject({
      mode: 0o755,
      text: expect.stringContaining("'/Users/ana/it'\\''s <&>'"),
    });
  });

  test("gets root's relay as a daemon of the home's owner", () => {
    const plan = launchdPlan(job({ role: 'relay', owner }), 0);
    expect(pathsOf(plan)).toEqual(['/Library/LaunchDaemons/prifi.relay.plist']);
    expect(plan.files[0].text).toMatch(/UserName<\/key>\s*<string>ana</);
  });
});

describe("Windows's scheduler", () => {
  const windows = {
    home: 'C:\\R&D 5%\\',
    node: 'C:\\p\\node.exe',
    root: 'C:\\p',
    env: { USERDOMAIN: 'AID' },
  };

  test("starts a client at its own user's login, also on battery, and never ends it", () => {
    const [task, launcher] = taskSchedulerPlan(job(windows)).files;
    for (const part of [
      '<LogonTrigger><UserId>AID\\ana</UserId>',
      '<StopIfGoingOnBatteries>false<',
      '<ExecutionTimeLimit>PT0S<',
      '"C:\\p\\bin\\prifi.js" "client" "--home" "C:\\R&amp;D 5%\\\\"<',
    ])
      expect(task.text).toContain(part);
    expect(launcher.text).toContain('"open" "--home" "C:\\R&D 5%%\\\\"');
  });

  test('starts a server at boot', () => {
    expect(taskSchedulerPlan(job({ ...windows, role: 'guard' })).files[0].text).toContain('<BootTrigger/>');
  });
});

test('two homes get services of different names', () => {
  const [first, second] = network().clients.map(({ home }) => jobFor(home).suffix);
  expect(first).not.toBe(second);
});

posixTest('a home whose path could add a line to a unit is refused', () => {
  const { clients } = network({}, join(scratch(), 'x\nExecStartPre=y'));
  expect(() => jobFor(clients[0].home)).toThrow(/cannot use the path/);
});
