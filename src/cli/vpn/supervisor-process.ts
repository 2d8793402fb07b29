/**
 * The process that stays behind `prifi vpn up`. It is root, and reads nothing from the network. It starts the gateway
 * again when that ends, brings the routes back after a pause, and mends what another program has removed. Without
 * it, traffic is blocked for as long as the firewall and the reservation of ports are left alone.
 */
import { fork } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../config/errors.js';
import { hasFirewall, raiseFirewall } from './firewall.js';
import type { Outcome } from './gateway-process.js';
import { reservePorts } from './ports.js';
import { abortOutsideConnections, addRoutes, hasRoutes } from './routes.js';
import { pauseSecondsLeft, readState, writeState, type VpnState } from './state.js';

const CHECK_MS = 5000;
const RESTART_MS = 1000;

/** Only the first report is heard, by the command that started this process. */
function report(outcome: Outcome): void {
  if (process.connected) process.send?.(outcome, () => undefined);
}

function mend(state: VpnState): void {
  const repairs = [
    () => hasFirewall() || raiseFirewall(state),
    reservePorts,
    () => state.pause !== undefined || hasRoutes(state.relays) || addRoutes(state.relays),
  ];
  for (const repair of repairs) {
    try {
      repair();
    } catch {
      // The next check tries again, and "prifi vpn status" says what is missing.
    }
  }
}

async function waitOutPause(state: VpnState): Promise<void> {
  const latest = performance.now() + 1000 * pauseSecondsLeft(state);
  report({});
  while (pauseSecondsLeft(state) > 0 && performance.now() < latest) {
    await sleep(RESTART_MS);
    mend(state);
  }
}

/** Resolves when the gateway has ended. */
function runGateway(state: VpnState): Promise<unknown> {
  raiseFirewall(state);
  if (!hasRoutes(state.relays)) addRoutes(state.relays);
  abortOutsideConnections(state.relays);
  const gateway = fork(new URL('gateway-process.js', import.meta.url), { stdio: 'ignore' });
  // Once it has given up root, it is not trusted with more than a sentence.
  gateway.once('message', ({ problem }: Outcome) =>
    report(problem === undefined ? {} : { problem: messageOf(problem) }),
  );
  const checks = setInterval(() => mend(state), CHECK_MS);
  return new Promise((resolve) => gateway.once('exit', resolve).on('error', resolve)).finally(() =>
    clearInterval(checks),
  );
}

async function supervise(asked: VpnState): Promise<never> {
  const state = { ...asked, pause: undefined };
  if (asked.pause) await waitOutPause(asked);
  for (;;) {
    try {
      if (asked.pause) writeState(state);
      await runGateway(state);
      report({ problem: 'it ended at once' });
    } catch (error) {
      report({ problem: messageOf(error) });
    }
    await sleep(RESTART_MS);
  }
}

const state = readState();
if (state) await supervise(state);
