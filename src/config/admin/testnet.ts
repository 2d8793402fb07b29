/** The homes of a whole network, made as `init`, `group` and `join` would make them. Nothing is started. */
import { join, resolve } from 'node:path';
import { MAX_CLIENTS, MAX_GUARDS } from '../../protocol/group/group.js';
import { pinGroup } from '../home/group-store.js';
import { createHome, type Overrides } from '../home/home.js';
import { refuseExistingKey } from '../home/key-file.js';
import { checked, integer } from '../parse/values.js';
import { AdminHome } from './admin-home.js';
import type { GroupSettings } from './description.js';

/** One value for all nodes of a role, or one for each, by its position from 0. */
type Each<T> = T | ((index: number) => T);

export interface TestnetOptions extends GroupSettings {
  readonly clients: number;
  readonly guards: number;
  readonly basePort: number;
  /** The addresses in the group file, in place of loopback ones. */
  readonly relayAddress?: string;
  readonly guardAddress?: (index: number) => string;
  /** Written into the homes' `config.toml`. */
  readonly config?: {
    readonly relay?: Overrides<'relay'>;
    readonly guard?: Each<Overrides<'guard'>>;
    readonly client?: Each<Overrides<'client'>>;
  };
}

export interface Testnet {
  readonly admin: { readonly home: string };
  readonly relay: { readonly home: string; readonly address: string; readonly dashboard: string };
  readonly guards: readonly { readonly name: string; readonly home: string; readonly address: string }[];
  readonly clients: readonly { readonly name: string; readonly home: string; readonly socks: string }[];
}

const pick = <T extends object>(each: Each<T> | undefined, index: number): T | undefined =>
  typeof each === 'function' ? each(index) : each;

export function writeTestnet(folder: string, options: TestnetOptions): Testnet {
  const clientCount = checked('--clients', integer(1, MAX_CLIENTS), options.clients);
  const guardCount = checked('--guards', integer(1, MAX_GUARDS), options.guards);
  const basePort = checked('--base-port', integer(1, 65_535 - 100 - clientCount), options.basePort);
  const local = (offset: number): string => `127.0.0.1:${basePort + offset}`;
  const homeOf = (name: string): string => join(resolve(folder), name);
  const { config = {} } = options;

  const relay = {
    home: homeOf('relay'),
    address: options.relayAddress ?? local(0),
    dashboard: config.relay?.dashboard ?? local(2),
  };
  const guards = Array.from({ length: guardCount }, (_, i) => ({
    name: `guard-${i + 1}`,
    home: homeOf(`guard-${i + 1}`),
    address: options.guardAddress?.(i) ?? local(11 + i),
  }));
  const clients = Array.from({ length: clientCount }, (_, i) => ({
    name: `client-${i + 1}`,
    home: homeOf(`client-${i + 1}`),
    socks: pick(config.client, i)?.socks ?? local(101 + i),
  }));
  const homes = [relay, ...guards, ...clients].map(({ home }) => home);
  for (const home of [homeOf('admin'), ...homes]) refuseExistingKey(home);

  const exit = { allow: ['127.0.0.0/8', '::1/128'], ...config.relay?.exit };
  const cards = [
    createHome(
      relay.home,
      { role: 'relay', name: 'relay', address: relay.address },
      { ...config.relay, dashboard: relay.dashboard, exit },
    ),
    ...guards.map(({ home, name, address }, i) =>
      createHome(home, { role: 'guard', name, address }, pick(config.guard, i)),
    ),
    ...clients.map(({ home, name, socks }, i) =>
      createHome(
        home,
        { role: 'client', name, address: '' },
        { minAnonymity: 2, ...pick(config.client, i), socks },
      ),
    ),
  ];
  const admin = AdminHome.create(homeOf('admin'), 'testnet', options);
  admin.edit((draft) => cards.map((card) => draft.add(card, false)));
  const group = admin.sign();
  for (const home of homes) pinGroup(home, group);
  return { admin: { home: admin.dir }, relay, guards, clients };
}
