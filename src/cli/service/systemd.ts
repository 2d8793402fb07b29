/** Linux: a unit of the user's own systemd, or for root a unit of the system's with the package's sandbox. */
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { desktopEntry } from './desktop-entry.js';
import { commandOf, hasLauncher, type Job, type Plan, type Words } from './plan.js';

/** As systemd.syntax(7) has it. A `%` would begin a specifier. */
const unitWord = (word: string): string => `"${word.replace(/["\\]/g, '\\$&').replaceAll('%', '%%')}"`;

/** In a command's arguments, but not in its program's path, a `$` would also begin a variable. */
const execStart = ([program, ...words]: Words): string =>
  [unitWord(program), ...words.map((word) => unitWord(word).replaceAll('$', '$$$$'))].join(' ');

function userUnit(job: Job): string {
  return `[Unit]
Description=PriFi ${job.role}

[Install]
WantedBy=default.target

[Service]
Type=exec
ExecStart=${execStart(commandOf(job, job.role))}
Restart=on-failure
RestartSec=3
# Status 2 is a bad file, which trying again cannot mend.
RestartPreventExitStatus=2
# A private browser that was opened from the member's page keeps its windows. It has no network without the client.
KillMode=process
# A core dump or a swapped page would put secrets on the disk.
LimitCORE=0
MemorySwapMax=0
UMask=0077
`;
}

/** What the package's units say about their fixed users and homes, with the comment above each. */
const OWN_LINES = /^(#.*\n)*(ExecStart|User|StateDirectory\w*|ProtectHome|BindPaths|RemoveIPC)=.*\n/gm;

function systemUnit(job: Job, uid: number): string {
  const template = job.role === 'client' ? 'prifi-client@.service' : `prifi-${job.role}.service`;
  const own = `[Service]
ExecStart=${execStart(commandOf(job, job.role))}
# It runs as the owner of its home, and sees none of their other files.
User=${uid}
ProtectHome=tmpfs
BindPaths=${unitWord(job.home)}
BindReadOnlyPaths=${unitWord(job.node)} ${unitWord(packagesAround(job.root))}
`;
  return readFileSync(join(job.root, 'systemd', template), 'utf8')
    .replace(/^Description=.*/m, `Description=PriFi ${job.role}`)
    .replace(OWN_LINES, '')
    .replace('[Service]\n', () => own);
}

/** A package's dependencies may lie beside it. */
const packagesAround = (root: string): string =>
  dirname(root).endsWith('/node_modules') ? dirname(root) : root;

export function systemdPlan(job: Job): Plan {
  const { owner, env, userFolder } = job;
  const name = `prifi-${job.role}${job.suffix}.service`;
  const scope = owner ? [] : ['--user'];
  const systemctl = (...words: string[]): Words => ['systemctl', ...scope, ...words];
  const folder = owner
    ? '/etc/systemd/system'
    : join(env.XDG_CONFIG_HOME || join(userFolder, '.config'), 'systemd/user');
  const applications = join(env.XDG_DATA_HOME || join(userFolder, '.local/share'), 'applications');
  const launcher = {
    path: join(applications, `prifi${job.suffix}.desktop`),
    text: desktopEntry(commandOf(job, 'open'), join(job.root, 'assets/prifi.svg')),
  };
  const lingers = !owner && job.role !== 'client';
  return {
    name,
    when: owner || lingers ? 'at boot' : 'when you log in',
    files: [
      { path: join(folder, name), text: owner ? systemUnit(job, owner.uid) : userUnit(job) },
      ...(hasLauncher(job) ? [launcher] : []),
    ],
    enable: [systemctl('daemon-reload'), systemctl('enable', name)],
    start: [systemctl('restart', name)],
    ...(lingers && { linger: ['loginctl', 'enable-linger', job.user] }),
    disable: [systemctl('disable', '--now', name)],
    forget: systemctl('daemon-reload'),
    isEnabled: systemctl('is-enabled', '--quiet', name),
    log: ['journalctl', ...scope, '--unit', name].join(' '),
  };
}
