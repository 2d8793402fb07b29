/** What `prifi vpn` has been asked to uphold. It is kept in memory under /run, so a reboot ends it with the firewall. */
import { chmodSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, RunError } from '../../config/errors.js';
import { replaceFile } from '../../config/parse/files.js';
import type { PersonaPort } from '../../gateway/proxy-request.js';
import { PINNED_NAMES, VPN_FOLDER } from '../../transport/vpn-bypass.js';

export const DEVICE = 'prifi0';
/** A named persona, so it keeps its cool-down and the hold of `strict`: its programs come back by themselves (R20). */
export const PERSONA = 'vpn';

const VERSION = 1;
const PATH = join(VPN_FOLDER, 'state.json');

/** One of the places at which the client may dial its relay. */
export interface Relay {
  /** As the client knows it: a name or an address. */
  readonly host: string;
  readonly port: number;
  /** Empty if the name could not be looked up. */
  readonly addresses: readonly string[];
}

export interface Pause {
  /** In milliseconds since 1970. */
  readonly until: number;
  readonly seconds: number;
}

export interface VpnState {
  readonly home: string;
  /** The client's user. */
  readonly uid: number;
  readonly relays: readonly Relay[];
  readonly proxy: PersonaPort;
  readonly pause?: Pause | undefined;
}

/** Never more than was asked for, even if the clock was set back. */
export const pauseSecondsLeft = ({ pause }: VpnState, now = Date.now()): number =>
  pause ? Math.max(0, Math.min(pause.seconds, Math.ceil((pause.until - now) / 1000))) : 0;

export function makeStateFolder(): void {
  mkdirSync(VPN_FOLDER, { recursive: true });
  chmodSync(VPN_FOLDER, 0o755);
}

/** Only root can write the file, so its fields are not checked. */
export function readState(): VpnState | undefined {
  try {
    const { version, ...state } = JSON.parse(readFileSync(PATH, 'utf8')) as VpnState & { version: unknown };
    if (version === VERSION) return state;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
  }
  throw new RunError(
    `${PATH} is damaged, or from another release.`,
    'Run "prifi vpn down", and then "prifi vpn up".',
  );
}

export function writeState(state: VpnState): void {
  const pins = state.relays.flatMap(({ host, addresses }) =>
    addresses.map((address) => `${address} ${host}\n`),
  );
  replaceFile(PATH, JSON.stringify({ version: VERSION, ...state }));
  replaceFile(PINNED_NAMES, pins.join(''));
  chmodSync(PINNED_NAMES, 0o644);
}
