/**
 * Tells the relay how its broadcasts arrive here, so that it can choose how rounds travel. The relay sees these
 * reports, so they depend on headers and times of arrival alone, and never on whose records a round holds (R9).
 */
import { MAX_TRIAL_DATAGRAMS, type Header } from '../../protocol/dcnet/datagram.js';
import type { Alarm, Clock } from '../../protocol/host/host.js';
import type { Of } from '../../protocol/wire/codec.js';
import type { Round } from '../../protocol/wire/indices.js';
import type { FromClient, ToClient } from '../../protocol/wire/messages.js';

export type DownstreamSetting = 'auto' | 'udp' | 'tcp';
export const DELIVERY_OF = { auto: 'auto', udp: 'broadcast', tcp: 'link' } as const;
export type Report = Omit<Of<FromClient, 'heard'>, 'channel'> | Omit<Of<FromClient, 'missed'>, 'channel'>;

/** A broadcast that is read this soon after the relay's reminder was not lost: it had been waiting in the socket. */
const SOCKET_GRACE_MS = 8;
/** A wait is drawn out by `ms` while so many `datagrams` were read since the last look, at most so many `times`. */
const BACKLOG = { ms: 2, datagrams: 4, times: 25 };
const KEPT_TRIALS = 4;
/** The client takes itself to depend on the broadcast once so many rounds in a row came without a copy. */
const UNCOPIED_ROUNDS = 3;

interface Trial {
  readonly number: number;
  /** When each of its datagrams was read. */
  readonly times: (number | undefined)[];
}

export class BroadcastMeter {
  /** The latest opening, which everybody is sent a copy of. */
  opening: Round | undefined;
  private uncopied = 0;
  private datagrams = 0;
  private latestTrial = -1;
  private readonly trials: Trial[] = [];
  private asked: { number: number; datagrams: number; alarm: Alarm } | undefined;
  private rescued: { round: Round; alarm: Alarm } | undefined;

  constructor(
    private readonly setting: DownstreamSetting,
    private readonly clock: Clock,
    private readonly report: (report: Report) => void,
  ) {}

  /** Whether rounds come by broadcast alone at present. */
  get listening(): boolean {
    return this.setting === 'auto' ? this.uncopied >= UNCOPIED_ROUNDS : this.setting === 'udp';
  }

  /** Trials arrive, however late, and yet the relay sends copies. The very latest trial may still be on its way. */
  get unused(): boolean {
    const recent = (trial: Trial): boolean => [0, 1].includes(this.latestTrial - trial.number);
    return !this.listening && this.trials.some(recent);
  }

  onRoundTaken(): void {
    this.uncopied++;
  }

  /** A whole round came over the link, unasked. */
  onCopy(round: Round): void {
    if (round !== this.opening) this.uncopied = 0;
  }

  onDatagram({ round, part, parts }: Header): void {
    this.datagrams++;
    if (parts === 0) {
      if (part < MAX_TRIAL_DATAGRAMS) this.onTrialDatagram(round, part);
    } else if (round === this.rescued?.round) {
      this.rescued.alarm.cancel();
      this.rescued = undefined;
    }
  }

  /** The relay's reminder completed a round. No repair was asked for, so the relay cannot know that it was needed. */
  onRescued(round: Round): void {
    if (this.rescued) return;
    const alarm = this.afterBacklog(SOCKET_GRACE_MS, () => {
      this.rescued = undefined;
      this.report({ type: 'missed', round });
    });
    this.rescued = { round, alarm };
  }

  /** The relay has just broadcast a trial. The report leaves once all of it is here, or after the wait. */
  onTrial({ trial: number, datagrams, waitMs }: Of<ToClient, 'trial'>): void {
    this.asked?.alarm.cancel();
    this.latestTrial = number;
    this.asked = { number, datagrams, alarm: this.afterBacklog(waitMs, () => this.reportTrial()) };
    this.reportIfComplete();
  }

  close(): void {
    this.asked?.alarm.cancel();
    this.rescued?.alarm.cancel();
  }

  private onTrialDatagram(number: number, part: number): void {
    let trial = this.trials[number % KEPT_TRIALS];
    if (trial?.number !== number) this.trials[number % KEPT_TRIALS] = trial = { number, times: [] };
    trial.times[part] ??= this.clock.now();
    this.reportIfComplete();
  }

  /** The datagrams of the trial in question that have been read, in the order in which they were sent. */
  private get arrivals(): { part: number; time: number }[] {
    const { asked } = this;
    const trial = asked && this.trials[asked.number % KEPT_TRIALS];
    if (!asked || trial?.number !== asked.number) return [];
    return trial.times
      .slice(0, asked.datagrams)
      .flatMap((time, part) => (time === undefined ? [] : { part, time }));
  }

  private reportIfComplete(): void {
    if (this.arrivals.length === this.asked?.datagrams) this.reportTrial();
  }

  private reportTrial(): void {
    const { asked, arrivals } = this;
    if (!asked) return;
    asked.alarm.cancel();
    this.asked = undefined;
    const [first, last] = [arrivals[0], arrivals.at(-1)];
    const spacingMs =
      first && last && first !== last ? (last.time - first.time) / (last.part - first.part) : 0;
    const spacing = Math.max(0, Math.min(255, Math.round(10 * spacingMs)));
    this.report({ type: 'heard', trial: asked.number, datagrams: arrivals.length, spacing });
  }

  /** A busy client may read its link while earlier broadcasts still wait in its UDP socket. Those are not lost. */
  private afterBacklog(waitMs: number, action: () => void): Alarm {
    const look = (times: number): void => {
      const before = this.datagrams;
      alarm = this.clock.after(BACKLOG.ms, () => {
        if (times > 0 && this.datagrams - before >= BACKLOG.datagrams) look(times - 1);
        else action();
      });
    };
    let alarm = this.clock.after(waitMs, () => look(BACKLOG.times));
    return { cancel: () => alarm.cancel() };
  }
}
