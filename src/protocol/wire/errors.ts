/** The error that a peer can cause. Any other error that leaves the protocol code is a bug. */

export type Fault = 'malformed' | 'oversized' | 'replayed' | 'out-of-turn' | 'invalid' | 'unsupported';

/**
 * A peer broke the protocol. On a link, `Peer` closes that link with the message as the reason. An error inside a
 * slot or a record resets only that pseudonym's flows: closing a link would show which client owns it (R9).
 */
export class ProtocolError extends Error {
  override readonly name = 'ProtocolError';

  constructor(
    readonly fault: Fault,
    readonly detail: string,
  ) {
    super(`${fault}: ${detail}`);
  }
}

export function demand(condition: unknown, fault: Fault, detail: string): asserts condition {
  if (!condition) throw new ProtocolError(fault, detail);
}
