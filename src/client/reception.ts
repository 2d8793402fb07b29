/** Chooses between broadcast and the link, from how broadcasts arrive and from nothing else (R9). */
import type { Round } from '../protocol/indices.js';
import type { Delivery } from '../protocol/messages.js';
import { RECENT_ROUNDS } from './history.js';

export type DownstreamSetting = 'auto' | 'udp' | 'tcp';

/** Broadcast is given up when this share of it, averaged over some 32 rounds, had to be repaired. */
const POOR = 0.06;
const WEIGHT = 1 / 32;
/** A broadcast counts as on time up to this long after the link's copy. */
const GRACE_MS = 8;
/** Flawless rounds before broadcast is tried again. The number doubles each time that it disappoints. */
const FIRST_TRIAL = 64;
const LONGEST_TRIAL = 4096;

interface Probe {
  readonly round: Round;
  readonly until: number;
  missing: number | undefined;
}

export class Reception {
  delivery: Delivery;
  /** The latest opening, which was never broadcast. */
  opening: Round | undefined;
  private repaired = 0;
  private flawless = 0;
  private trial = FIRST_TRIAL;
  private readonly probes: Probe[] = [];

  constructor(
    private readonly setting: DownstreamSetting,
    private readonly switched: (delivery: Delivery) => void,
  ) {
    this.delivery = setting === 'tcp' ? 'link' : 'broadcast';
  }

  /** A round is complete; `heard` of its `parts` came by broadcast. */
  completed(round: Round, heard: number, parts: number | undefined, now: number): void {
    if (this.setting !== 'auto' || round === this.opening) return;
    if (this.delivery === 'broadcast') {
      this.repaired += WEIGHT * ((parts ? 1 - heard / parts : 1) - this.repaired);
      if (this.repaired > POOR) this.switchTo('probing');
      return;
    }
    const judged = this.probes[round % RECENT_ROUNDS];
    this.probes[round % RECENT_ROUNDS] = { round, until: now + GRACE_MS, missing: parts && parts - heard };
    this.flawless = judged?.missing !== undefined && judged.missing <= 0 ? this.flawless + 1 : 0;
    if (this.flawless < this.trial) return;
    this.trial = Math.min(2 * this.trial, LONGEST_TRIAL);
    this.switchTo('broadcast');
  }

  /** A datagram of a round that was already complete. */
  heardLate(round: Round, parts: number, now: number): void {
    const probe = this.probes[round % RECENT_ROUNDS];
    if (probe?.round === round && now <= probe.until) probe.missing = (probe.missing ?? parts) - 1;
  }

  private switchTo(delivery: Delivery): void {
    this.delivery = delivery;
    this.repaired = this.flawless = this.probes.length = 0;
    this.switched(delivery);
  }
}
