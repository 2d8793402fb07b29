/** `config.toml`: written with every setting explained, and read with overrides laid over it. */
import type { Role } from '../../protocol/group/group.js';
import { ConfigError } from '../errors.js';
import { readText } from '../parse/files.js';
import { labelOf, readToml, tomlValue } from '../parse/toml.js';
import { BadValue, isTable, snakeCase, versioned, type Check } from '../parse/values.js';
import { settingsOf, type CommonConfig, type ConfigOf, type ExitConfig, type Overrides } from './settings.js';

const MAX_CONFIG_BYTES = 256 * 1024;

/** The line that is commented out shows `sample`, which is the default wherever there is a fixed one. */
type Notes<T> = { readonly [K in keyof T]-?: readonly [comment: string, sample: T[K]] };

const COMMON: Notes<CommonConfig> = {
  logLevel: ['"debug", "info", "warn" or "error".', 'info'],
  logFormat: ['"text", or "json" for one object a line.', 'text'],
};

const EXIT: Notes<ExitConfig> = {
  allow: ['Ranges to open, such as "10.1.0.0/16". Private and local ones are closed by default.', []],
  deny: ['Further ranges to close.', []],
  allowPorts: ['Ports to open. Port 25 is closed by default.', []],
  denyPorts: ['Further ports to close.', []],
  nameServers: ["DNS servers, as IP or IP:PORT. With none, the system's are asked.", []],
};

const NOTES: { readonly [R in Role]: Notes<Omit<ConfigOf<R>, 'exit'>> } = {
  relay: {
    listen: [
      "The LAN address to listen on. Default: the relay's address in the group file.",
      '192.168.1.1:7610',
    ],
    alsoListen: ['Further addresses, for remote clients. Nothing is broadcast there.', []],
    broadcast: ['The broadcast address, "auto" for that of the LAN above, or "off".', 'auto'],
    datagramSize: ["The largest broadcast datagram: the LAN's MTU less 28.", 1472],
    flowMemoryMb: [
      'MiB that all connections may hold together. Default: 2 for each client, at least 48.',
      48,
    ],
    dashboard: ['A loopback address for the dashboard and the metrics, or "off".', '127.0.0.1:7080'],
    guardAddresses: ['Dial a guard elsewhere. Its key stays pinned.', { 'guard-1': '192.168.1.2:7610' }],
    ...COMMON,
  },
  guard: {
    listen: [
      "Where to listen for the relay. Default: this guard's address in the group file.",
      '0.0.0.0:7610',
    ],
    ...COMMON,
  },
  client: {
    socks: ['The SOCKS5 port for your applications. Loopback only.', '127.0.0.1:1080'],
    socksUser: ['Set a user and a password to keep other users of this machine off the port.', 'me'],
    socksPassword: ['Chromium cannot send one.', 'a long password'],
    relay: ['Dial the relay elsewhere. Its key stays pinned.', 'office.example.org:7610'],
    downstream: ['"udp" for broadcast, "tcp" for the WebSocket, "auto" to go by link quality.', 'auto'],
    channel: ['The channel that carries your traffic. Default: the first that lists you.', 'main'],
    coverChannels: ['Channels on which you send only cover. Default: all others that list you.', []],
    minAnonymity: ['Carry nothing while hidden among fewer than this many, you included. At least 2.', 3],
    buddies: ['Carry nothing unless all of these clients are among them.', []],
    strict: ['When your anonymity falls, wait for "prifi renew" and not for the cool-down.', false],
    cooldownSeconds: ['The bounds of that random cool-down. It can be made longer only.', [60, 180]],
    coverRequests: ['While idle, visit destinations that others visited, if the group allows it.', false],
    verifyShuffle: ["Check the guards' shuffle proofs yourself.", false],
    page: ['"off" starts the member\'s page only when "prifi open" asks for it.', 'on'],
    notifications: ['Say on the desktop when protection stops, is about to, or is back.', true],
    ...COMMON,
  },
};

function lines(notes: Readonly<Record<string, readonly [string, unknown]>>, values: object): string {
  return Object.entries(notes)
    .map(([key, [comment, sample]]) => {
      const value: unknown = Reflect.get(values, key);
      return `\n# ${comment}\n${value === undefined ? '# ' : ''}${snakeCase(key)} = ${tomlValue(value ?? sample)}\n`;
    })
    .join('');
}

export function configText<R extends Role>(role: R, values: Overrides<R> = {}): string {
  const exit = 'exit' in values && isTable(values.exit) ? values.exit : {};
  return (
    `# Settings of a PriFi ${role}. To change one, remove the "# " before it, and restart the ${role}.\n` +
    `version = 1\n${lines(NOTES[role], values)}` +
    (role === 'relay' ? `\n# What clients may reach.\n[exit]\n${lines(EXIT, exit)}` : '')
  );
}

function overlay(base: unknown, overrides: object): Record<string, unknown> {
  const merged = { ...(isTable(base) ? base : {}) };
  for (const [key, value] of Object.entries(overrides) as [string, unknown][]) {
    if (value === undefined) continue;
    merged[snakeCase(key)] = key === 'exit' && isTable(value) ? overlay(merged.exit, value) : value;
  }
  return merged;
}

/** A bad file is refused even where an override hides the bad value. */
export function readConfig<R extends Role>(
  path: string,
  role: R,
  ownAddress: string,
  overrides: Overrides<R>,
): ConfigOf<R> {
  const settings = settingsOf(role, ownAddress);
  const checkedTable: Check<unknown> = (table) => {
    settings(table);
    return table;
  };
  const table = readToml(readText(path, MAX_CONFIG_BYTES), path, versioned(checkedTable));
  try {
    return settings(overlay(table, overrides));
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    const option = labelOf(error.path).replaceAll('_', '-');
    throw new ConfigError(`The option ${option} ${error.message}.`, error.nextStep);
  }
}
