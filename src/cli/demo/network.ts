/** The demo's processes and their throw-away homes. After `stop`, none of either is left. */
import { fork, type ChildProcess } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { writeTestnet, type Testnet, type TestnetOptions } from '../../config/admin/testnet.js';
import type { Role } from '../../protocol/group/group.js';
import { remove } from '../../system/remove.js';

const KEPT_LOG_LENGTH = 2000;
const GRACE_MS = 6000;

export class DemoNetwork {
  readonly homes: Testnet;
  /** A sentence for each node that has ended. */
  readonly losses: string[] = [];
  readonly #dir = mkdtempSync(join(tmpdir(), 'prifi-demo-'));
  readonly #children = new Map<ChildProcess, Promise<void>>();

  constructor(options: TestnetOptions) {
    try {
      this.homes = writeTestnet(this.#dir, options);
    } catch (error) {
      remove(this.#dir);
      throw error;
    }
    // Each node removes its own home when it ends. The administrator's has no node, so remove it now.
    remove(this.homes.admin.home);
    this.#start('relay', this.homes.relay.home);
    for (const { home } of this.homes.guards) this.#start('guard', home);
    for (const { home } of this.homes.clients) this.#start('client', home);
  }

  async stop(): Promise<void> {
    const children = [...this.#children.keys()];
    for (const child of children) if (child.connected) child.disconnect();
    const deadline = setTimeout(() => {
      for (const child of children) child.kill('SIGKILL');
    }, GRACE_MS);
    await Promise.all(this.#children.values());
    clearTimeout(deadline);
    remove(this.#dir);
  }

  #start(role: Role, home: string): void {
    // `detached` gives the node its own process group, so a signal to the demo's group does not kill it before it
    // has removed its home.
    const child = fork(new URL('node.js', import.meta.url), [role, home], {
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
      detached: process.platform !== 'win32',
    });
    let log = '';
    child.stderr
      ?.setEncoding('utf8')
      .on('data', (text: string) => (log = (log + text).slice(-KEPT_LOG_LENGTH)));
    const ended = new Promise<string>((resolve) => {
      child.on('error', (error) => resolve(error.message));
      child.on('exit', (status, signal) => {
        // Its error message may still be in the pipe, so wait for the pipe to close.
        const said = (): void =>
          resolve(/^prifi: (.*)/m.exec(log)?.[1] ?? signal ?? `exit status ${String(status)}`);
        if (child.stderr?.readable) child.stderr.on('close', said);
        else said();
      });
    });
    this.#children.set(
      child,
      ended.then((why) => void this.losses.push(`${basename(home)} has ended: ${why}`)),
    );
  }
}
