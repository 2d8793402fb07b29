/** The relay's end of calls: administrators hand it group files, and newcomers take their places. */
import type { Binding, Group } from '../../protocol/group/group.js';
import { signerOf } from '../../protocol/group/succession.js';
import type { Link, LinkEvents } from '../../protocol/host/host.js';
import { Peer, type Host } from '../../protocol/host/peer.js';
import type { BindingLedger, Refusal } from '../../protocol/invitation/ledger.js';
import { CALL_MS, FromCaller, ToCaller } from '../../protocol/invitation/messages.js';
import { equal, toHex } from '../../protocol/wire/bytes.js';
import { demand } from '../../protocol/wire/errors.js';

export interface CallContext {
  readonly host: Host;
  readonly ledger: BindingLedger;
  /** Takes the file up if it is newer. */
  weigh(signed: Uint8Array): void;
  bind(binding: Binding): Refusal | undefined;
}

const administers = (group: Group, key: Uint8Array): boolean =>
  equal(key, signerOf(group)) || (group.spare !== undefined && equal(key, group.spare.key));

export class Calls {
  /** One for each key, so the group file bounds them. */
  private readonly open = new Map<string, Peer<FromCaller, ToCaller>>();

  constructor(private readonly context: CallContext) {}

  admits(key: Uint8Array): boolean {
    const { ledger } = this.context;
    return administers(ledger.group, key) || ledger.knows(key);
  }

  /** The caller has proved that it holds `key`. */
  accept(key: Uint8Array, link: Link): LinkEvents {
    const { host } = this.context;
    const id = toHex(key);
    this.open.get(id)?.close('the same key has called again');
    const deadline = host.clock.after(CALL_MS, () => peer.close('no request came'));
    const peer: Peer<FromCaller, ToCaller> = new Peer(
      host,
      link,
      { in: FromCaller, out: ToCaller },
      {
        message: (request) => {
          const administrator = administers(this.context.ledger.group, key);
          peer.send(administrator ? this.toAdministrator(request) : this.toNewcomer(key, request));
          peer.close('goodbye');
        },
        closed: () => {
          deadline.cancel();
          this.open.delete(id);
        },
      },
    );
    this.open.set(id, peer);
    return peer.events;
  }

  stop(): void {
    for (const peer of [...this.open.values()]) peer.close('the relay is stopping');
  }

  private toAdministrator(request: FromCaller): ToCaller {
    const { context } = this;
    demand(request.type !== 'bind', 'out-of-turn', 'only a newcomer takes a place');
    if (request.type === 'group') context.weigh(request.signed);
    return { type: 'roster', signed: context.ledger.group.signed, bindings: context.ledger.all() };
  }

  /** The roster is not shown for an invitation that is used or expired, since those lie around in old messages. */
  private toNewcomer(place: Uint8Array, request: FromCaller): ToCaller {
    const { context } = this;
    const { ledger } = context;
    demand(request.type !== 'group', 'out-of-turn', 'only an administrator publishes');
    const { binding } = request;
    demand(!binding || equal(binding.place, place), 'invalid', 'the binding is for another invitation');
    const look = (): Refusal | undefined =>
      binding && ledger.holds(binding) ? undefined : ledger.obstacle(place);
    const why = request.type === 'bind' ? context.bind(request.binding) : look();
    return why ? { type: 'refused', why } : { type: 'roster', signed: ledger.group.signed, bindings: [] };
  }
}
