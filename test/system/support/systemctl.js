// Stands in for a user's systemd: it notes each call, and starts and stops what a unit's ExecStart names.
import { spawn } from 'node:child_process';
import { appendFileSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const words = process.argv.slice(2);
const [verb, unit] = words.filter((word) => !word.startsWith('--'));
const inHome = (...path) => join(process.env.HOME, ...path);
const [pid, enabled] = [inHome(`${unit}.pid`), inHome(`${unit}.enabled`)];
appendFileSync(inHome('calls'), `${words.join(' ')}\n`);

if (verb === process.env.REFUSED) {
  console.error('Failed to connect to bus');
  process.exit(1);
} else if (verb === 'enable') {
  writeFileSync(enabled, '');
} else if (verb === 'is-enabled') {
  process.exit(existsSync(enabled) ? 0 : 1);
} else if (verb === 'restart') {
  const [, line] = /^ExecStart=(.*)/m.exec(readFileSync(inHome('.config/systemd/user', unit), 'utf8'));
  const [program, ...args] = line
    .match(/"(\\.|[^"])*"/g)
    .map((word) => JSON.parse(word.replace(/([%$])\1/g, '$1')));
  const child = spawn(program, args, { stdio: 'ignore', detached: true });
  writeFileSync(pid, String(child.pid));
  child.unref();
} else if (verb === 'disable') {
  if (existsSync(pid)) process.kill(Number(readFileSync(pid, 'utf8')));
  for (const path of [pid, enabled]) rmSync(path, { force: true });
}
