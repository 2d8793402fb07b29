/** `prifi vpn`: all of the machine's traffic through the running client, and none at all when that fails. */
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { ConfigError, RunError } from '../../config/errors.js';
import { isRoot } from '../../config/parse/ownership.js';
import { koffi } from '../../gateway/linux/libc.js';
import { claimHome, isRunning } from '../../node/control-socket.js';
import { remove } from '../../system/remove.js';
import { VPN_FOLDER } from '../../transport/vpn-bypass.js';
import type { Arguments, Handler } from '../command.js';
import { print, printJson, remark } from '../output.js';
import { hasFirewall, raiseFirewall, removeFirewall } from './firewall.js';
import { homeOf, plan } from './plan.js';
import { releasePorts, reservePorts } from './ports.js';
import { linesOf, report } from './report.js';
import { abortCarriedConnections, addRoutes, removeRoutes, removeRules } from './routes.js';
import { makeStateFolder, PERSONA, readState, writeState } from './state.js';
import { startSupervisor, stopSupervisor } from './supervisor.js';

const MAX_PAUSE_SECONDS = 900;

const BEFORE_UP = [
  `All of this machine's traffic will go through PriFi under one persona, "${PERSONA}", and the relay can link all of it.`,
  'Background programs that are logged in, such as mail, chat and file sync, name this persona, and so you.',
  'A browser from "prifi browser" keeps a persona of its own, as does "prifi exec". Use those for what must not be linked to you.',
  'Open connections will be cut, and so will the LAN, containers and remote logins to this machine.',
];
const BEFORE_PAUSE = [
  'During the pause every program goes directly, and the network sees what it does.',
  `Close what you used through PriFi first. A tab that reloads now ties the persona "${PERSONA}" to this machine.`,
];

function requireRoot(): void {
  if (process.platform !== 'linux') {
    const nextStep =
      'Use "prifi browser" or the proxy port. docs/programs.md has what else this system can do.';
    throw new ConfigError('"prifi vpn" works on Linux only.', nextStep);
  }
  if (!isRoot()) {
    const nextStep = 'Run it with sudo. For one program, "prifi exec" needs no root.';
    throw new RunError('"prifi vpn" needs root, for the routes and the firewall.', nextStep);
  }
}

/** Asks only a person at a terminal. */
async function warnAndAsk(args: Arguments, warning: readonly string[]): Promise<void> {
  remark(...warning);
  if (args.flag('yes') || !process.stdin.isTTY) return;
  process.stderr.write('Go on? [y/N] ');
  const input = createInterface({ input: process.stdin });
  const answer = await input[Symbol.asyncIterator]().next();
  input.close();
  if (answer.done || !/^y(es)?$/i.test(answer.value.trim()))
    throw new RunError('Nothing was changed.', 'To go on, answer "y" or add --yes.');
}

/** One command changes things at a time. It finishes even if that cuts the remote login from which it was typed. */
async function exclusively(change: () => Promise<void>): Promise<void> {
  makeStateFolder();
  const claim = await claimHome(VPN_FOLDER, (socket) => socket.destroy()).catch(async (error: unknown) => {
    if (!(await isRunning(VPN_FOLDER))) throw error;
    throw new RunError('Another "prifi vpn" command is at work.', 'Wait for it, and try again.');
  });
  process.on('SIGHUP', () => undefined);
  await change().finally(() => claim.release());
}

/** Undoes `up`, also after a crash. The firewall goes after the routes, so that a failure leaves traffic blocked. */
async function restore(): Promise<void> {
  await stopSupervisor();
  abortCarriedConnections();
  removeRoutes();
  removeFirewall();
  releasePorts();
  // `run` holds the lock.
  for (const name of readdirSync(VPN_FOLDER)) if (name !== 'run') remove(join(VPN_FOLDER, name));
}

export const up: Handler = async (args) => {
  requireRoot();
  koffi();
  const current = readState();
  const state = await plan(homeOf(args, current), current);
  if (state.uid === 0) remark('Warning: this home belongs to root. The client is safer as an ordinary user.');
  if (!current) await warnAndAsk(args, BEFORE_UP);
  await exclusively(async () => {
    const wasUp = hasFirewall();
    try {
      await stopSupervisor();
      writeState(state);
      reservePorts();
      raiseFirewall(state);
      addRoutes(state.relays);
      await startSupervisor();
    } catch (error) {
      // Whoever was protected stays so. Anybody else gets the machine back as it was.
      if (!wasUp) await restore().catch(() => undefined);
      remark(hasFirewall() ? 'Traffic is blocked until "prifi vpn down".' : 'Traffic still goes directly.');
      throw error;
    }
  });
  print(...linesOf(await report()));
  return 0;
};

export const pause: Handler = async (args) => {
  const seconds = args.integer('seconds', 1, MAX_PAUSE_SECONDS);
  requireRoot();
  const notUp = new RunError(
    'The VPN is down, so there is nothing to pause.',
    'Traffic goes directly already.',
  );
  if (!readState()) throw notUp;
  await warnAndAsk(args, BEFORE_PAUSE);
  await exclusively(async () => {
    const current = readState();
    if (!current) throw notUp;
    await stopSupervisor();
    abortCarriedConnections();
    const state = { ...current, pause: { until: Date.now() + 1000 * seconds, seconds } };
    writeState(state);
    raiseFirewall(state);
    removeRules();
    await startSupervisor();
  });
  print(`Traffic goes directly for ${seconds} seconds. To end the pause sooner: prifi vpn up`);
  return 0;
};

export const down: Handler = async () => {
  requireRoot();
  await exclusively(restore);
  print(
    "The VPN is down. This machine's traffic goes directly, and is NOT anonymous.",
    `Programs that stayed open can tie the persona "${PERSONA}" to this machine. Run "prifi renew ${PERSONA}" before the next use.`,
  );
  return 0;
};

export const status: Handler = async (args) => {
  requireRoot();
  const now = await report();
  if (args.flag('json')) printJson(now);
  else print(...linesOf(now));
  return now.state === 'carrying' ? 0 : 1;
};
