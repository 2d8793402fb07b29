/**
 * Who is named when an inquiry goes unanswered. Honest parties crash and stall too, and a verdict stands
 * until the administrator lifts it. So a silent party is named only if the others' statements do not clear
 * it, and one that has gone only if somebody surely cheated and nobody else can have.
 */

/** Long enough for an honest client on a bad link. */
const TIMEOUT_MS = 3000;
const TIMEOUT_PER_PARTY_MS = 20;
/**
 * The extra wait if a guard is silent, since naming it halts the network, or if several parties are. It gives
 * the link of one that has crashed time to close, which tells it apart from one that refuses.
 */
const LONG_TIMEOUT_MS = 15_000;

export interface Suspect {
  readonly party: number;
  readonly guard: boolean;
  readonly connected: boolean;
}

export const replyTimeoutMs = (parties: number): number => TIMEOUT_MS + TIMEOUT_PER_PARTY_MS * parties;

export function deservesMoreTime(suspects: readonly Suspect[], overdueMs: number): boolean {
  const delicate = suspects.length > 1 || suspects.some(({ guard }) => guard);
  return delicate && suspects.some(({ connected }) => connected) && overdueMs < LONG_TIMEOUT_MS;
}

/**
 * Of several silent parties, names only one that is still connected, since the others may have crashed. A
 * client comes before a guard, because wrongly naming a guard would stop the network for everybody.
 */
export function chooseSuspect(suspects: readonly Suspect[]): Suspect | undefined {
  if (suspects.length === 1) return suspects[0];
  const present = suspects.filter(({ connected }) => connected);
  return present.find(({ guard }) => !guard) ?? present[0];
}
