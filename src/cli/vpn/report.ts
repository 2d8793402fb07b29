/** What becomes of the machine's traffic now, judged by the kernel's rules and by a real connection to the gateway. */
import { once } from 'node:events';
import { connect } from 'node:net';
import { openHome } from '../../config/home/home.js';
import { ADDRESSES } from '../../gateway/addresses.js';
import { DNS_PORT } from '../../gateway/resolver.js';
import type { ClientStatus } from '../../node/status.js';
import { formatAddress, parseAddress } from '../../transport/address.js';
import { quoted } from '../output.js';
import { hasFirewall } from './firewall.js';
import { clientStatus, relayAddresses } from './plan.js';
import { hasReservedPorts } from './ports.js';
import { hasRoutes } from './routes.js';
import { DEVICE, pauseSecondsLeft, PERSONA, readState, type VpnState } from './state.js';
import { findSupervisor } from './supervisor.js';

const PROBE_MS = 3000;

/** Field names are public: add to them, never rename. */
export interface Report {
  readonly state: 'carrying' | 'blocking' | 'paused' | 'down';
  readonly reason?: string;
  readonly nextStep?: string;
  readonly pauseSecondsLeft?: number;
  readonly home?: string;
  readonly persona?: string;
  readonly anonymitySet?: number;
  readonly warnings?: readonly string[];
}

const UP = 'Run "prifi vpn up".';
const LOOK_UP = 'Run "prifi vpn pause", and then "prifi vpn up", to look it up on this network.';
const PORTS_FREED = `Another program changed the reserved ports, so a browser might reach the relay directly. ${UP}`;
const blocking = (reason: string, nextStep: string): Report => ({ state: 'blocking', reason, nextStep });

/** The gateway itself answers on this port, so the probe never leaves the machine. */
async function gatewayAnswers(): Promise<boolean> {
  const socket = connect(DNS_PORT, ADDRESSES.resolver);
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(PROBE_MS) });
    return true;
  } catch {
    return false;
  } finally {
    socket.on('error', () => undefined).destroy();
  }
}

export function byPersona(client: ClientStatus): Report {
  const own = client.personas.find(({ name }) => name === PERSONA);
  // Until its first use the persona is not listed, and the default one's hold does not apply to it.
  if (!own && client.state === 'holding') return { state: 'carrying' };
  const { state, reason = 'The client carries nothing.', nextStep = 'See "prifi status".' } = own ?? client;
  if (state !== 'ready') return blocking(reason, nextStep);
  return { state: 'carrying', ...(own && { anonymitySet: own.anonymitySet, warnings: own.warnings }) };
}

async function behindFirewall(state: VpnState): Promise<Report> {
  const { home, relays } = state;
  const left = pauseSecondsLeft(state);
  if (left > 0) {
    const reason = `It is paused for ${left} more seconds.`;
    return {
      state: 'paused',
      pauseSecondsLeft: left,
      reason,
      nextStep: `To end the pause now: prifi vpn up`,
    };
  }
  if (findSupervisor() === undefined) return blocking('The gateway has stopped.', UP);
  if (!hasRoutes(relays)) return blocking('The routes to the gateway are missing.', UP);
  if (!(await gatewayAnswers())) {
    const nextStep = `If this lasts, let your other firewall accept all that arrives on ${DEVICE}, as with "ufw allow in on ${DEVICE}".`;
    return blocking('The gateway does not answer.', nextStep);
  }
  const client = await clientStatus(home);
  if (!client)
    return blocking('The client is not running.', `As its user, run: prifi client --home ${quoted(home)}`);
  const wanted = relayAddresses(openHome(home, 'client'), client);
  const moved = String(wanted.map(formatAddress)) !== String(relays.map(formatAddress));
  if (parseAddress(client.socks).port !== state.proxy.address.port)
    return blocking('The proxy port has changed.', UP);
  const now = byPersona(client);
  const unknown = relays.find(({ addresses }) => addresses.length === 0);
  const gap = moved
    ? blocking("The relay's addresses have changed.", UP)
    : unknown && blocking(`No address is known for ${unknown.host}, a name of the relay.`, LOOK_UP);
  if (!gap) return now;
  // The client may be using another of the relay's addresses.
  if (now.state !== 'carrying') return gap;
  return { ...now, warnings: [...(now.warnings ?? []), `${gap.reason} ${gap.nextStep}`] };
}

export async function report(): Promise<Report> {
  const state = readState();
  if (!hasFirewall())
    return {
      state: 'down',
      reason: state ? 'Another program removed the firewall.' : 'The VPN is down.',
      nextStep: UP,
    };
  if (!state) return blocking('The firewall is up, and its settings are gone.', UP);
  const now = { ...(await behindFirewall(state)), home: state.home, persona: PERSONA };
  return hasReservedPorts() ? now : { ...now, warnings: [...(now.warnings ?? []), PORTS_FREED] };
}

const HEADLINES: Record<Report['state'], string> = {
  carrying: `This machine's traffic goes through PriFi, under the persona "${PERSONA}".`,
  blocking: "This machine's traffic is blocked. Nothing goes directly.",
  paused: "This machine's traffic goes directly, and is NOT anonymous.",
  down: "This machine's traffic goes directly, and is NOT anonymous.",
};

export const linesOf = ({ state, reason, nextStep, anonymitySet, warnings = [] }: Report): string[] => [
  HEADLINES[state],
  ...(anonymitySet ? [`It is hidden among at most ${anonymitySet} members.`] : []),
  ...(reason ? [`Why: ${reason}`] : []),
  ...(nextStep ? [`What to do: ${nextStep}`] : []),
  ...warnings.map((warning) => `Warning: ${warning}`),
];
