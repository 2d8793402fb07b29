/** The way that one round travels. It is decided before the round is signed, from its size and never its content. */
export interface Route<Member> {
  /** The members that depend on the broadcast. If there are none, the round is not broadcast. */
  readonly listeners: readonly Member[];
  /** The members that are sent a copy over their links. */
  readonly copied: readonly Member[];
}
