/** What each role can be told, with its bounds and default. No value in range turns off any of R1 to R18. */
import { isIP } from 'node:net';
import { MAX_CHANNELS, MAX_CLIENTS, MAX_GUARDS, type Role } from '../../protocol/group/group.js';
import { splitAddress } from '../../protocol/group/rules.js';
import type { LogFormat, LogLevel } from '../../system/log.js';
import * as v from '../parse/values.js';

export interface CommonConfig {
  readonly logLevel: LogLevel;
  readonly logFormat: LogFormat;
}

/** Changes to the exit's built-in policy. */
export interface ExitConfig {
  /** IP addresses, or ranges such as `10.1.0.0/16`. */
  readonly allow: readonly string[];
  readonly deny: readonly string[];
  readonly allowPorts: readonly number[];
  readonly denyPorts: readonly number[];
  /** `IP` or `IP:PORT`. None means those of the system. */
  readonly nameServers: readonly string[];
}

export interface RelayConfig extends CommonConfig {
  /** `host:port` on the LAN. */
  readonly listen: string;
  /** Further addresses, for remote clients. Nothing is broadcast there. */
  readonly alsoListen: readonly string[];
  /** An IPv4 address, `auto` or `off`. */
  readonly broadcast: string;
  readonly datagramSize: number;
  /** In MiB, for all flows together. Undefined means a size that follows the roster. */
  readonly flowMemoryMb: number | undefined;
  /** A loopback `host:port`, or `off`. */
  readonly dashboard: string;
  /** Where to dial a guard, by its name, in place of its address in the group file. */
  readonly guardAddresses: Readonly<Record<string, string>>;
  readonly exit: ExitConfig;
}

export interface GuardConfig extends CommonConfig {
  readonly listen: string;
}

export interface ClientConfig extends CommonConfig {
  /** A loopback `host:port`. */
  readonly socks: string;
  /** Both or neither. */
  readonly socksUser: string | undefined;
  readonly socksPassword: string | undefined;
  /** Where to dial the relay, in place of its address in the group file. */
  readonly relay: string | undefined;
  readonly downstream: 'auto' | 'udp' | 'tcp';
  /** The channel that carries traffic. Undefined means the first that lists this client. */
  readonly channel: string | undefined;
  /** Undefined means all other channels that list this client. */
  readonly coverChannels: readonly string[] | undefined;
  readonly minAnonymity: number;
  readonly buddies: readonly string[];
  readonly strict: boolean;
  readonly cooldownSeconds: readonly [min: number, max: number];
  readonly coverRequests: boolean;
  readonly verifyShuffle: boolean;
  /** Whether `prifi client` starts the member's page. */
  readonly page: 'on' | 'off';
  readonly notifications: boolean;
}

export type ConfigOf<R extends Role> = { relay: RelayConfig; guard: GuardConfig; client: ClientConfig }[R];

/** Settings that take the place of the file's. One that is undefined does not. */
export type Overrides<R extends Role> = {
  readonly [K in keyof ConfigOf<R>]?: K extends 'exit' ? Partial<ExitConfig> : ConfigOf<R>[K];
};

const MAX_RULES = 256;
const COOLDOWN = [60, 180] as const;

const range: v.Check<string> = (value) => {
  const [, host = '', bits = '0'] = /^([^/%]*)(?:\/(\d{1,3}))?$/.exec(v.word(value)) ?? [];
  const family = isIP(host);
  return family !== 0 && Number(bits) <= (family === 4 ? 32 : 128)
    ? v.word(value)
    : v.expected('an IP address or a range such as 10.1.0.0/16', value);
};

const nameServer: v.Check<string> = (value) => {
  const given = v.word(value).replace(/^\[(.*:.*)\]$/, '$1');
  const parts = splitAddress(given);
  return isIP(parts?.port ? parts.host : given) ? given : v.expected('IP or IP:PORT', value);
};

const broadcastAddress: v.Check<string> = (value) =>
  isIP(v.word(value)) === 4 ? v.word(value) : v.expected('an IPv4 address, "auto" or "off"', value);

/**
 * The cool-down must be long and widely random. The relay knows when it cut a client off, and would otherwise
 * recognise that client's traffic by when it returns (R17).
 */
const cooldown: v.Check<readonly [number, number]> = (value) => {
  const why = 'A shorter or more predictable cool-down would point at you when your traffic returns.';
  const [min, max] = v.list(v.integer(COOLDOWN[0], 86_400, why), 2)(value);
  const spread = COOLDOWN[1] - COOLDOWN[0];
  if (min !== undefined && max !== undefined && max - min >= spread) return [min, max];
  throw new v.BadValue(`must be [least, most], at least ${spread} seconds apart`, why);
};

const noneOr = <T>(check: v.Check<T>, max: number): v.Check<readonly T[]> =>
  v.withDefault(v.list(check, max), []);

const common: v.Checks<CommonConfig> = {
  logLevel: v.withDefault(v.oneOf('debug', 'info', 'warn', 'error'), 'info'),
  logFormat: v.withDefault(v.oneOf('text', 'json'), 'text'),
};

const clientFields = v.table<ClientConfig>({
  ...common,
  socks: v.withDefault(v.loopbackAddress, '127.0.0.1:1080'),
  socksUser: v.optional(v.text(255)),
  socksPassword: v.optional(v.text(255)),
  relay: v.optional(v.address),
  downstream: v.withDefault(v.oneOf('auto', 'udp', 'tcp'), 'auto'),
  channel: v.optional(v.name),
  coverChannels: v.optional(v.list(v.name, MAX_CHANNELS)),
  minAnonymity: v.withDefault(v.integer(2, MAX_CLIENTS, 'Nobody is hidden among fewer than 2.'), 3),
  buddies: noneOr(v.name, MAX_CLIENTS),
  strict: v.withDefault(v.boolean, false),
  cooldownSeconds: v.withDefault(cooldown, COOLDOWN),
  coverRequests: v.withDefault(v.boolean, false),
  verifyShuffle: v.withDefault(v.boolean, false),
  page: v.withDefault(v.oneOf('on', 'off'), 'on'),
  notifications: v.withDefault(v.boolean, true),
});

const client: v.Check<ClientConfig> = (value) => {
  const config = clientFields(value);
  if ((config.socksUser === undefined) !== (config.socksPassword === undefined)) {
    const given = config.socksUser === undefined ? 'socks_password' : 'socks_user';
    throw new v.BadValue('is set alone', 'Set both socks_user and socks_password, or neither.', [given]);
  }
  return config;
};

/** The check of a role's settings. `ownAddress` is where a server listens unless it is told otherwise. */
export function settingsOf<R extends Role>(role: R, ownAddress: string): v.Check<ConfigOf<R>> {
  const listen = v.withDefault(v.address, ownAddress);
  const checks: { [K in Role]: v.Check<ConfigOf<K>> } = {
    client,
    guard: v.table<GuardConfig>({ ...common, listen }),
    relay: v.table<RelayConfig>({
      ...common,
      listen,
      alsoListen: noneOr(v.address, 8),
      broadcast: v.withDefault(v.wordOr(['auto', 'off'], broadcastAddress), 'auto'),
      datagramSize: v.withDefault(v.integer(512, 65_507), 1472),
      flowMemoryMb: v.optional(v.integer(16, 65_536)),
      dashboard: v.withDefault(v.wordOr(['off'], v.loopbackAddress), '127.0.0.1:7080'),
      guardAddresses: (value = {}) => v.byName(v.address, MAX_GUARDS)(value),
      exit: v.table<ExitConfig>({
        allow: noneOr(range, MAX_RULES),
        deny: noneOr(range, MAX_RULES),
        allowPorts: noneOr(v.integer(1, 65_535), MAX_RULES),
        denyPorts: noneOr(v.integer(1, 65_535), MAX_RULES),
        nameServers: noneOr(nameServer, 8),
      }),
    }),
  };
  return checks[role];
}
