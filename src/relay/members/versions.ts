/** The release that each client and guard named when it last connected, for the status and the dashboard. */
import type { RelayStatus } from '../../node/status.js';
import type { Group } from '../../protocol/group/group.js';
import { toHex } from '../../protocol/wire/bytes.js';

export class PeerVersions {
  /** By key. Only nodes of the group are noted. */
  private versions = new Map<string, string | undefined>();

  note(key: Uint8Array, version: string | undefined): void {
    this.versions.set(toHex(key), version);
  }

  keepOnly({ clients, guards }: Group): void {
    const keys = new Set([...clients, ...guards].map(({ key }) => toHex(key)));
    this.versions = new Map([...this.versions].filter(([key]) => keys.has(key)));
  }

  /** `status` lists the nodes in the order of `group`. */
  addTo<S extends Pick<RelayStatus, 'clients' | 'guards'>>(status: S, group: Group): S {
    const of = (party: { key: Uint8Array } | undefined): string | undefined =>
      party && this.versions.get(toHex(party.key));
    return {
      ...status,
      clients: status.clients.map((client, i) => ({ ...client, version: of(group.clients[i]) })),
      guards: status.guards.map((guard, i) => ({ ...guard, version: of(group.guards[i]) })),
    };
  }
}
