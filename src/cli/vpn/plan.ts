/** Finds out from a client's home, and from the client if it runs, what the firewall must let pass. */
import { spawnSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { ConfigError, RunError } from '../../config/errors.js';
import { openHome, type Home } from '../../config/home/home.js';
import { keyPath } from '../../config/home/key-file.js';
import { bytesOf, isOwn } from '../../gateway/addresses.js';
import { askAside } from '../../node/control-requests.js';
import type { ClientStatus } from '../../node/status.js';
import { parseAddress, type Address } from '../../transport/address.js';
import { parseHost } from '../../transport/host-syntax.js';
import { lookUp } from '../../transport/resolve.js';
import { isLoopback } from '../../transport/vpn-bypass.js';
import type { Arguments } from '../command.js';
import { ownAddresses } from './routes.js';
import { pauseSecondsLeft, PERSONA, type Relay, type VpnState } from './state.js';

/** Under sudo the default home would be root's, while the client runs as the user who typed it. */
export function homeOf(args: Arguments, current: VpnState | undefined): string {
  const { SUDO_UID, PRIFI_HOME } = process.env;
  if (args.optionalText('home') !== undefined || PRIFI_HOME) return args.home();
  if (current) return current.home;
  if (!SUDO_UID || !/^\d+$/.test(SUDO_UID)) return args.home();
  const { status, stdout } = spawnSync('getent', ['passwd', SUDO_UID], { encoding: 'utf8' });
  const folder = status === 0 ? stdout.split(':')[5] : undefined;
  const home = folder && join(folder, '.config', 'prifi');
  return home && existsSync(keyPath(home)) ? home : args.home();
}

/** Undefined while no client answers. */
export async function clientStatus(home: string): Promise<ClientStatus | undefined> {
  try {
    const status = await askAside(home, 'status');
    return status.role === 'client' ? status : undefined;
  } catch (error) {
    if (error instanceof RunError) return undefined;
    throw error;
  }
}

/** Behind the firewall a name has only a made-up address, so it keeps those that it had. A pause allows a new lookup. */
export async function findRelay({ host, port }: Address, current: VpnState | undefined): Promise<Relay> {
  const known = current?.relays.find((relay) => relay.host === host)?.addresses ?? [];
  const mayLookUp = !current || pauseSecondsLeft(current) > 0;
  const found =
    mayLookUp || parseHost(host)?.kind === 'address' ? await lookUp(host).catch((): string[] => []) : [];
  // These go into root's rules, and came from files that the user can write. A zone is for the client alone to know.
  const real = found.filter((each) => isIP(each) && !each.includes('%') && !isOwn(bytesOf(each)));
  const own = ownAddresses();
  if (real.some((each) => isLoopback(each) || own.includes(each))) {
    throw new ConfigError(
      `The relay, ${host}, is this machine, so its own way out would lead back into PriFi.`,
      'Use "prifi exec" or the proxy port here, and "prifi vpn" on a machine that runs only a client.',
    );
  }
  return { host, port, addresses: real.length > 0 ? real : known };
}

/** Every place at which the client may dial its relay, in the office and from outside. */
export function relayAddresses(home: Home<'client'>, running: ClientStatus | undefined): Address[] {
  const own = running ? running.relay : home.config.relay;
  if (own !== undefined) return [parseAddress(own)];
  const { relay, roaming } = home.readGroup();
  const all = [relay.address, ...(roaming?.insideAddresses ?? []), ...(roaming?.outsideAddresses ?? [])];
  return all.map((each) => parseAddress(each));
}

export async function plan(dir: string, current: VpnState | undefined): Promise<VpnState> {
  const home = openHome(dir, 'client');
  const { config } = home;
  const running = await clientStatus(home.dir);
  return {
    home: home.dir,
    uid: statSync(keyPath(home.dir)).uid,
    relays: await Promise.all(relayAddresses(home, running).map((each) => findRelay(each, current))),
    proxy: {
      address: parseAddress(running?.socks ?? config.socks),
      login: { user: `persona-${PERSONA}`, password: config.socksPassword ?? 'x' },
    },
  };
}
