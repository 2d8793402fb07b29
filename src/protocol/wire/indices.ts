/** Numbers that count different things, kept apart by the compiler. */

type Brand<Name extends string> = number & { readonly brand: Name };

/** Counts a channel's downstream messages from the relay's start. It does not restart with the epoch. */
export type Round = Brand<'round'>;

/** A position in a schedule's shuffled keys. */
export type Pseudonym = Brand<'pseudonym'>;

/** A client's index in a schedule's tickets. It is public, unlike the index of that client's pseudonym. */
export type Seat = Brand<'seat'>;

/** A position in one pseudonym's pad stream. */
export type Cell = Brand<'cell'>;
