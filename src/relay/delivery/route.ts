/** All that the choice of a route is told about a round. Every member can see as much. */
export interface Traits {
  readonly bytes: number;
  readonly opening: boolean;
  /** It has neither records nor grants, so nobody waits for it. */
  readonly unhurried: boolean;
}

/** How a broadcast is cut and protected. */
export interface Coding {
  /** Each datagram is sent so many times. */
  readonly repeats: number;
  /** A parity goes with each group of so many datagrams. 0 for none. */
  readonly parityGroup: number;
  /** The datagrams exceed the LAN's MTU, so the kernels cut and reassemble them. */
  readonly large: boolean;
}

export const PLAIN: Coding = { repeats: 1, parityGroup: 0, large: false };

/** The way that one round travels. It is decided before the round is signed, from its size and never its content. */
export interface Route<Member> extends Coding {
  /** The members that depend on the broadcast. If there are none, the round is not broadcast. */
  readonly listeners: readonly Member[];
  /** The members that are sent a copy over their links. */
  readonly copied: readonly Member[];
  /** Some listener may well need a repair, which the round's release must allow for. */
  readonly expectsRepair: boolean;
}

export const allCopied = <Member>(members: readonly Member[]): Route<Member> => ({
  ...PLAIN,
  listeners: [],
  copied: members,
  expectsRepair: false,
});
