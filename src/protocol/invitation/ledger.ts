/**
 * The bindings that the relay or a guard has accepted. The first for a place stands, and expiry is judged only then.
 * One is kept after a signed file has taken its key over, for as long as that key is a client: so a used invitation is
 * known as such, and a schedule that was begun under the file before can still be signed.
 */
import type { Binding, Group } from '../group/group.js';
import type { Host } from '../host/peer.js';
import { copy, equal, toHex } from '../wire/bytes.js';
import { decode, encode } from '../wire/codec.js';
import { BindingCodec, checkBinding, keysTakenIn, withBindings } from './binding.js';

/** `taken` means that the binding's key is already somebody's in the group. */
export type Refusal = 'unknown' | 'expired' | 'used' | 'taken';

export class BindingLedger {
  /** The group file in force, with each bound place as a client. */
  group: Group;
  /** By place, oldest first. Each has a place or a client of its own in the file, which bounds them. */
  private readonly bindings: Map<string, Binding>;

  constructor(
    private readonly host: Pick<Host, 'bindings' | 'saveBindings' | 'unixSeconds'>,
    file: Group,
  ) {
    this.bindings = new Map(host.bindings.map((binding) => [toHex(binding.place), binding]));
    this.group = this.regroup(file);
  }

  all(): Binding[] {
    return [...this.bindings.values()];
  }

  regroup(file: Group): Group {
    this.group = withBindings(file, this.all());
    const members = new Set(file.clients.map(({ key }) => toHex(key)));
    const places = new Set(file.places.map(({ key }) => toHex(key)));
    const before = this.bindings.size;
    for (const [place, { key }] of this.bindings) {
      if (!places.has(place) && !members.delete(toHex(key))) this.bindings.delete(place);
    }
    if (this.bindings.size < before) this.host.saveBindings(this.all());
    return this.group;
  }

  /** Whether this key is that of an invitation, open or used. */
  knows(place: Uint8Array): boolean {
    return this.bindings.has(toHex(place)) || this.group.places.some(({ key }) => equal(key, place));
  }

  holds(binding: Binding): boolean {
    const known = this.bindings.get(toHex(binding.place));
    return known !== undefined && equal(encode(BindingCodec, known), encode(BindingCodec, binding));
  }

  /** Why this place can be given to nobody now. */
  obstacle(place: Uint8Array): Refusal | undefined {
    if (this.bindings.has(toHex(place))) return 'used';
    const open = this.group.places.find(({ key }) => equal(key, place));
    if (!open) return 'unknown';
    return this.host.unixSeconds() >= open.expires ? 'expired' : undefined;
  }

  /** Undefined if the binding is held afterwards. Throws `ProtocolError` for a forgery. */
  offer(binding: Binding): Refusal | undefined {
    if (this.holds(binding)) return undefined;
    checkBinding(this.group.id, binding);
    const obstacle = this.obstacle(binding.place);
    if (obstacle) return obstacle;
    // A bound place has left `group`, but not the file. `regroup` would drop a client that has its key.
    if (this.knows(binding.key) || keysTakenIn(this.group).has(toHex(binding.key))) return 'taken';
    // As a view, it would keep alive the whole message that it came in.
    const own = decode(BindingCodec, copy(encode(BindingCodec, binding)));
    this.bindings.set(toHex(own.place), own);
    this.group = withBindings(this.group, [own]);
    this.host.saveBindings(this.all());
    return undefined;
  }
}
