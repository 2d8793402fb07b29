/**
 * Something scarce that tunnels share, by max-min fairness with pre-emption. While there is enough, a tunnel takes
 * what it likes. When there is not, the largest holder gives some back, so a newcomer gets an equal share even if
 * others have taken everything. Only tunnels are told apart here: which of them are one member's is not known.
 */

/** Above this part of the capacity, there are enough claims that they could pass it by all growing at once. */
const BUSY_AT = 1 / 8;
/** Above this part, a share that is larger than an equal one is asked to stop growing. */
const CROWDED_AT = 1 / 2;
/** Above this part, it may begin nothing new. The rest is left for what it has begun. */
const FULL_AT = 3 / 4;

export class Resource {
  used = 0;
  /** Only shares that hold a claim are in these. */
  readonly live = new Set<Share>();
  /**
   * These count as one holder. A member can leave any number of them behind, and each would otherwise be owed as
   * much as a tunnel that is in use.
   */
  readonly abandoned = new Set<Share>();

  /** `reached` is called whenever something is refused or taken back. */
  constructor(
    readonly capacity: () => number,
    readonly reached: () => void,
  ) {}

  /** Takes claims back from the largest holders, until no more is used than there is. */
  enforce(): void {
    while (this.used > this.capacity()) {
      this.reached();
      if (!this.largest()?.share.giveBack()) return;
    }
  }

  get holders(): number {
    return this.live.size + Math.min(1, this.abandoned.size);
  }

  largest(): { share: Share; weight: number } | undefined {
    const [live, abandoned] = [survey(this.live), survey(this.abandoned)];
    const weight = live.largest?.used ?? 0;
    if (abandoned.largest && abandoned.total >= weight)
      return { share: abandoned.largest, weight: abandoned.total };
    return live.largest && { share: live.largest, weight };
  }
}

function survey(shares: Iterable<Share>): { largest: Share | undefined; total: number } {
  let largest: Share | undefined;
  let total = 0;
  for (const share of shares) {
    total += share.used;
    if (share.used > (largest?.used ?? 0)) largest = share;
  }
  return { largest, total };
}

/** What one tunnel holds of one resource. */
export class Share {
  used = 0;
  /** Oldest first. */
  private readonly claims = new Set<Claim>();
  private peers: Set<Share>;

  constructor(readonly resource: Resource) {
    this.peers = resource.live;
  }

  get abandoned(): boolean {
    return this.peers === this.resource.abandoned;
  }

  set abandoned(abandoned: boolean) {
    const holds = this.peers.delete(this);
    this.peers = abandoned ? this.resource.abandoned : this.resource.live;
    if (holds) this.peers.add(this);
  }

  get busy(): boolean {
    return this.resource.used > BUSY_AT * this.resource.capacity();
  }

  /** Whether to hold back what can wait, such as reading ahead. */
  get crowded(): boolean {
    return this.exceeds(CROWDED_AT);
  }

  /** Whether to begin something whose size is not known yet. `Resource.enforce` makes room for it as it grows. */
  admits(): boolean {
    if (!this.exceeds(FULL_AT)) return true;
    this.resource.reached();
    return false;
  }

  /** Whether `amount` is free, if need be after taking it back from a share that stays at least as large as this. */
  makeRoom(amount: number): boolean {
    const { resource } = this;
    while (resource.used + amount > resource.capacity()) {
      resource.reached();
      const largest = this.abandoned ? undefined : resource.largest();
      if (!largest || largest.weight <= this.used + amount || !largest.share.giveBack()) return false;
    }
    return true;
  }

  /**
   * Counts `amount`, free or not. `revoke` must let go of the thing at once; the claim is released by then. A
   * `lastResort` is revoked only when the share has no other claim.
   */
  claim(amount: number, revoke: () => void, { lastResort = false } = {}): Claim {
    const claim = new Claim(this, revoke, lastResort);
    this.claims.add(claim);
    this.peers.add(this);
    claim.charge(amount);
    return claim;
  }

  /** Revokes the largest claim. Among equals it is the newest, so that long sessions survive. */
  giveBack(): boolean {
    const rank = ({ lastResort, amount }: Claim): number => (lastResort ? -1 : amount);
    let chosen: Claim | undefined;
    for (const claim of this.claims) if (!chosen || rank(claim) >= rank(chosen)) chosen = claim;
    chosen?.release();
    chosen?.revoke();
    return chosen !== undefined;
  }

  /** For `Claim.release`. */
  forget(claim: Claim): void {
    this.claims.delete(claim);
    if (this.claims.size === 0) this.peers.delete(this);
  }

  private exceeds(part: number): boolean {
    const { resource } = this;
    const mark = part * resource.capacity();
    return resource.used > mark && (this.abandoned || this.used * resource.holders > mark);
  }
}

export class Claim {
  amount = 0;
  private released = false;

  constructor(
    private readonly share: Share,
    readonly revoke: () => void,
    readonly lastResort: boolean,
  ) {}

  /** A negative amount gives back. Nothing counts once the claim is released. */
  charge(amount: number): void {
    if (this.released) return;
    this.amount += amount;
    this.share.used += amount;
    this.share.resource.used += amount;
  }

  resize(amount: number): void {
    this.charge(amount - this.amount);
  }

  release(): void {
    this.resize(0);
    this.released = true;
    this.share.forget(this);
  }
}
