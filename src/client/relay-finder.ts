/**
 * Which of the relay's addresses a client dials. It tries one from inside the office first. If no link comes of that,
 * it probes the others. An outside address often works from inside too, and using it moves the user's traffic to
 * another channel. So it is taken only if every inside address fails after the relay has answered outside: a relay
 * that is merely restarting sends nobody there.
 */
import type { Alarm, Clock } from '../protocol/host/host.js';

const FIRST_LOOK_MS = 1000;
const LOOK_AGAIN_MS = 2000;

export interface RelayAddresses {
  readonly inside: readonly [string, ...string[]];
  readonly outside: readonly string[];
}

export interface FinderHost {
  readonly clock: Clock;
  /** Read at each use, since a new group file may change them. */
  addresses(): RelayAddresses;
  /** Says whether the relay itself answers there, never during the call. */
  probe(address: string, done: (found: boolean) => void): Alarm;
  /** `address` has changed, so an attempt that is under way is of no use. */
  moved(): void;
}

export class RelayFinder {
  private chosen: string | undefined;
  private pending: Alarm[] = [];

  constructor(private readonly host: FinderHost) {}

  get address(): string {
    const { inside, outside } = this.host.addresses();
    return [...inside, ...outside].find((each) => each === this.chosen) ?? inside[0];
  }

  get outside(): boolean {
    return !this.host.addresses().inside.includes(this.address);
  }

  /** The other addresses over which a link may go on after a gap. They lead to the same channels (R14). */
  alternatives(): string[] {
    const { inside, outside } = this.host.addresses();
    return (this.outside ? outside : inside).filter((each) => each !== this.address);
  }

  /** There is no link. */
  search(): void {
    if (this.outside) this.chosen = undefined;
    this.lookAfter(FIRST_LOOK_MS);
  }

  stop(): void {
    for (const alarm of this.pending.splice(0)) alarm.cancel();
  }

  private lookAfter(milliseconds: number): void {
    this.stop();
    this.pending.push(this.host.clock.after(milliseconds, () => this.look()));
  }

  private look(): void {
    const { inside, outside } = this.host.addresses();
    if (inside.length + outside.length === 1) return;
    this.firstOf([...inside, ...outside], (found) => {
      if (found === undefined || inside.includes(found)) this.choose(found);
      else this.firstOf(inside, (nearer) => this.choose(nearer ?? found));
    });
  }

  private choose(address: string | undefined): void {
    const before = this.address;
    this.chosen = address;
    this.lookAfter(LOOK_AGAIN_MS);
    if (this.address !== before) this.host.moved();
  }

  private firstOf(addresses: readonly string[], done: (found: string | undefined) => void): void {
    this.stop();
    let left = addresses.length;
    this.pending = addresses.map((address) =>
      this.host.probe(address, (found) => {
        if (found || --left === 0) done(found ? address : undefined);
      }),
    );
  }
}
