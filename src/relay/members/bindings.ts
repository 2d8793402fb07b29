/**
 * Keeps the guards' bindings in step with the relay's. A guard gets each before any set-up that needs it, and refuses on
 * the same ordered link before it shuffles. So the relay need not wait for a guard's consent, and a guard that comes
 * back costs invited members no epoch.
 */
import type { Group } from '../../protocol/group/group.js';
import { bindingsIn } from '../../protocol/invitation/binding.js';
import { equal, toHex } from '../../protocol/wire/bytes.js';
import type { GuardLink } from './links.js';

/** For a guard that has just become ready, or has been sent another file. A refusal stands until a file holds the key. */
export function offerBindings({ peer, unbound }: GuardLink, group: Group): void {
  const bindings = bindingsIn(group);
  const bound = new Set(bindings.map(({ key }) => toHex(key)));
  for (const key of unbound) if (!bound.has(key)) unbound.delete(key);
  for (const binding of bindings) peer.send({ type: 'bind', binding });
}

/** Whether the refusal is news. One for a key that the signed file holds counts for nothing. */
export function noteUnbound({ unbound }: GuardLink, group: Group, key: Uint8Array): boolean {
  const isNews = !unbound.has(toHex(key)) && bindingsIn(group).some((binding) => equal(binding.key, key));
  if (isNews) unbound.add(toHex(key));
  return isNews;
}
