/** Who counts as a member of an epoch, and under which name. */
import { rosterOf, type Binding, type Channel, type Group } from '../../protocol/group/group.js';
import { withBindings } from '../../protocol/invitation/binding.js';
import { toHex } from '../../protocol/wire/bytes.js';

/**
 * The names of a channel's members, by key in hexadecimal. `file` must be as it was signed, without even this client's
 * own binding, so that all members count alike (R9).
 *
 * Whoever reads an unused invitation can take its place. So its holder counts, but as a buddy only once a signed file
 * holds the key: until then it gets a name that no group can have. Others keep their names through that change, or
 * every set that has them would shrink.
 */
export function namesByKey(
  file: Group,
  channel: Channel,
  bindings: readonly Binding[],
  buddies: readonly string[],
): Map<string, string> {
  return new Map(
    rosterOf(withBindings(file, bindings), channel).map(({ key, name, binding }) => [
      toHex(key),
      binding && buddies.includes(name) ? `${name}\n(invited)` : name,
    ]),
  );
}
