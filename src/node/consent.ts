/** A change that a running client holds back until its user agrees. It carries nothing meanwhile. */

/** A new group file drops a guard (R1). */
export interface GuardsConsent {
  readonly kind: 'guards';
  /** The signed file, in base64. */
  readonly file: string;
}

/** The relay is now reached from outside the office, or from inside again, so another channel would carry (R14). */
export interface MoveConsent {
  readonly kind: 'move';
  readonly outside: boolean;
  readonly channel: string;
}

/** `cli/consent.ts` words and takes each kind. */
export type Consent = GuardsConsent | MoveConsent;
