/** What the relay knows of the way to one member. No log or status shows it (R18). */
import { DELIVERY } from './tuning.js';

export class MemberPath {
  /** The numbers of the latest trial that it reported and the latest round that it missed. Each counts once. */
  lastTrial = -1;
  lastMissed = -1;
  /** It has heard a large datagram, and missed none since. */
  hearsLarge = false;

  private sent = 0;
  private lost = 0;
  private flawlessTrials = 0;
  private trialsOwed: number = DELIVERY.probation.trials;
  private probation = { trials: 0, at: -Infinity };

  private minRttMs = Infinity;
  private answeredAt = -Infinity;
  private readonly busy = { ms: 0, bytes: 0, at: -Infinity };

  /** The share of trial datagrams that it lost, or heard late. */
  get loss(): number {
    return this.sent > 0 ? this.lost / this.sent : 0;
  }

  get poor(): boolean {
    return this.loss > DELIVERY.loss.most;
  }

  get deaf(): boolean {
    return this.loss === 1;
  }

  get lostOfLate(): boolean {
    return this.lost > 0 && this.flawlessTrials === 0;
  }

  get onProbation(): boolean {
    return this.trialsOwed > 0;
  }

  /** Returns whether this is a sudden change, which more trials should soon confirm. */
  onLossTrial(sent: number, heard: number): boolean {
    const { memory, cleanAfter, most } = DELIVERY.loss;
    const recovered = this.poor && heard === sent;
    const collapsed = !this.poor && heard < sent * (1 - 2 * most);
    if (recovered) this.trialsOwed = Math.max(this.trialsOwed, DELIVERY.probation.trials);
    const kept = recovered || collapsed ? 0 : Math.min(1, (memory - sent) / Math.max(1, this.sent));
    this.sent = kept * this.sent + sent;
    this.lost = kept * this.lost + sent - heard;
    this.flawlessTrials = heard === sent ? this.flawlessTrials + 1 : 0;
    if (this.flawlessTrials >= cleanAfter) this.lost = 0;
    this.trialsOwed = Math.max(0, this.trialsOwed - 1);
    return recovered || collapsed;
  }

  /** It missed a round that should have been safe, so its losses are worse than they were taken for, or in bursts. */
  onUnexpectedMiss(now: number): void {
    if (this.onProbation) return;
    const { trials, mostTrials, rareAfterMs } = DELIVERY.probation;
    const again = now - this.probation.at < rareAfterMs;
    this.trialsOwed = again ? Math.min(mostTrials, 2 * this.probation.trials) : trials;
    this.probation = { trials: this.trialsOwed, at: now };
    this.flawlessTrials = 0;
    this.sent++;
    this.lost++;
  }

  /** `bytes` reached its link for this round. They kept it busy from when it could first have answered, until it did. */
  onAnswer(bytes: number, sentAt: number, now: number): void {
    const { fromBytes, decay, holdsMs } = DELIVERY.weak;
    const { busy } = this;
    this.minRttMs = Math.min(this.minRttMs, now - sentAt);
    if (bytes >= fromBytes) {
      const kept = now - busy.at < holdsMs ? decay : 0;
      busy.ms = kept * busy.ms + now - Math.max(this.answeredAt, sentAt + this.minRttMs);
      busy.bytes = kept * busy.bytes + bytes;
      busy.at = now;
    }
    this.answeredAt = now;
  }

  /** The time that each byte of the latest rounds took to reach it, if there have been any of some size. */
  msPerByte(now: number): number | undefined {
    const { ms, bytes, at } = this.busy;
    return now - at < DELIVERY.weak.holdsMs ? ms / bytes : undefined;
  }
}
