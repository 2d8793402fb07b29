/**
 * Chooses whether this client takes rounds by broadcast or over its link. The relay sees the choice, so it depends on
 * how well broadcasts arrive and never on whose records they hold (R9).
 */
import type { Round } from '../../protocol/wire/indices.js';
import { MAX_ROUNDS_IN_FLIGHT } from '../../protocol/wire/limits.js';
import type { Delivery } from '../../protocol/wire/messages.js';

export type DownstreamSetting = 'auto' | 'udp' | 'tcp';

/** Broadcast is given up when this share of it, averaged over some 32 rounds, had to be repaired. */
const POOR = 0.06;
const WEIGHT = 1 / 32;
/** A broadcast counts as on time up to this long after the link's copy. */
const GRACE_MS = 8;
/** A broadcast that is read this soon after the relay's reminder was not lost: it had been waiting in the socket. */
const SOCKET_GRACE_MS = 4;
/** Flawless rounds before broadcast is tried again. The number doubles with each return, so a marginal LAN does not flap. */
const FIRST_TRIAL = 64;
const LONGEST_TRIAL = 4096;

interface Probe {
  readonly round: Round;
  readonly until: number;
  heard: number;
  parts: number | undefined;
}

export class DeliverySelector {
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

  /** A round is complete; `heard` of its `parts` came by broadcast. It is judged once the rest had their chance. */
  completed(round: Round, heard: number, parts: number | undefined, now: number): void {
    if (this.setting !== 'auto' || round === this.opening) return;
    const { probes } = this;
    const grace = this.delivery === 'broadcast' ? SOCKET_GRACE_MS : GRACE_MS;
    probes.push({ round, until: now + grace, heard, parts });
    for (let oldest = probes[0]; oldest; oldest = probes[0]) {
      if (oldest.until >= now && probes.length <= MAX_ROUNDS_IN_FLIGHT) return;
      probes.shift();
      this.judge(oldest.parts ? Math.max(0, 1 - oldest.heard / oldest.parts) : 1);
    }
  }

  /** A datagram of a round that was already complete. */
  heardLate(round: Round, parts: number, now: number): void {
    const probe = this.probes.find((each) => each.round === round);
    if (!probe || now > probe.until) return;
    probe.parts ??= parts;
    probe.heard++;
  }

  private judge(missed: number): void {
    if (this.delivery === 'broadcast') {
      this.repaired += WEIGHT * (missed - this.repaired);
      if (this.repaired > POOR) this.switchTo('probing');
      return;
    }
    this.flawless = missed === 0 ? this.flawless + 1 : 0;
    if (this.flawless < this.trial) return;
    this.trial = Math.min(2 * this.trial, LONGEST_TRIAL);
    this.switchTo('broadcast');
  }

  private switchTo(delivery: Delivery): void {
    this.delivery = delivery;
    this.repaired = this.flawless = this.probes.length = 0;
    this.switched(delivery);
  }
}
