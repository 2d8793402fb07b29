/** An OpenSSH server of our own on loopback, with throw-away keys. It forwards to loopback only. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { findProgram, scratchFolder } from './files.js';
import type { Machine } from './machine.js';
import { freePorts, isListening } from './ports.js';
import { type Child, launch } from './processes.js';
import { until } from './waiting.js';

export interface Sshd {
  port: number;
  process: Child;
  /** The arguments with which `ssh` logs in, through another port if one is given. A command may follow. */
  sshArguments: (through?: number) => string[];
  /** Starts `ssh -D`, and gives its SOCKS port. */
  proxy: (through?: number) => Promise<{ socks: number; process: Child }>;
  close: () => Promise<void>;
}

async function listening(child: Child, port: number): Promise<Child> {
  await until(`${child.name} to listen`, () => (child.assertAlive(), isListening(port)));
  return child;
}

/** On this machine's loopback, or on that of `machine`. */
export async function startSshd(machine?: Machine): Promise<Sshd> {
  const program = findProgram('sshd');
  const folder = scratchFolder();
  const file = (name: string): string => join(folder.path, name);
  const port = await freePorts();
  for (const key of ['host', 'user'])
    execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', file(key)]);
  writeFileSync(file('known'), `prifi-test ${readFileSync(file('host.pub'))}`);
  const settings = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey "${file('host')}"`,
    `AuthorizedKeysFile "${file('user.pub')}"`,
    'AuthenticationMethods publickey',
    'PermitOpen 127.0.0.1:*',
    'PidFile none',
    'StrictModes no',
    'MaxStartups 200',
  ];
  writeFileSync(file('config'), `${settings.join('\n')}\n`);
  // As root, sshd insists on the empty folder that its service would have made.
  if (process.getuid?.() === 0) mkdirSync('/run/sshd', { recursive: true, mode: 0o755 });
  const words = ['-D', '-e', '-f', file('config')];
  const server = machine ? machine.launch('sshd', program, words) : launch('sshd', program, words);
  await until('sshd to listen', () => (server.assertAlive(), server.log().includes('Server listening')));

  const sshArguments = (through = port): string[] => [
    ...['-F', 'none', '-i', file('user'), '-p', String(through)],
    ...['BatchMode=yes', 'IdentitiesOnly=yes', 'IdentityAgent=none', 'HostKeyAlias=prifi-test']
      .concat(`UserKnownHostsFile=${file('known')}`)
      .flatMap((option) => ['-o', option]),
    `${userInfo().username}@127.0.0.1`,
  ];
  const proxies: Child[] = [];
  return {
    port,
    process: server,
    sshArguments,
    async proxy(through = port) {
      const socks = await freePorts();
      const child = launch('ssh', findProgram('ssh'), [
        '-N',
        '-D',
        `127.0.0.1:${socks}`,
        ...sshArguments(through),
      ]);
      proxies.push(child);
      return { socks, process: await listening(child, socks) };
    },
    async close() {
      await Promise.all(proxies.map((child) => child.stop()));
      await server.stop();
      folder.remove();
    },
  };
}
