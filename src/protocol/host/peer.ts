/**
 * One end of a link, in typed messages. A `ProtocolError` from a peer's message, or from the curve work on it,
 * ends here: it closes that link with the reason, and nothing else.
 */
import type { Entry } from '../blame/verdicts.js';
import type { Identity } from '../crypto/identity.js';
import { eraseSecrets } from '../crypto/secrets.js';
import type { Binding, Group } from '../group/group.js';
import { decode, encode, type Codec } from '../wire/codec.js';
import { demand, ProtocolError } from '../wire/errors.js';
import type { Clock, Link, LinkEvents, Log, Random } from './host.js';
import type { Compute, JobInput, JobName, JobOutput } from './jobs.js';

/** All that a role gets from outside. */
export interface Host {
  readonly identity: Identity;
  readonly clock: Clock;
  readonly random: Random;
  readonly compute: Compute;
  readonly log: Log;
  /** Verdicts from earlier runs, already checked. */
  readonly verdicts: readonly Entry[];
  readonly saveVerdict: (entry: Entry) => void;
  readonly saveGroup: (group: Group) => void;
  /** The bindings that it accepted in earlier runs. A client has only its own. */
  readonly bindings: readonly Binding[];
  readonly saveBindings: (bindings: readonly Binding[]) => void;
  /** The wall clock, in seconds since 1970. Only the expiry of invitations goes by it. */
  readonly unixSeconds: () => number;
}

export function startJob<J extends JobName>(
  host: Host,
  name: J,
  input: JobInput<J>,
  done: (output: JobOutput<J>) => void,
  refused: (error: ProtocolError) => void,
): void {
  host.compute({ name, input, seed: host.random(32) }, (outcome) => {
    if ('fault' in outcome) refused(new ProtocolError(outcome.fault, outcome.detail));
    else done(outcome.output);
  });
}

const MAX_PENDING_JOBS = 128;

export class Peer<In, Out> {
  private closed = false;
  private jobs = 0;

  constructor(
    private readonly host: Host,
    private readonly link: Link,
    private readonly codecs: { in: Codec<In>; out: Codec<Out> },
    private readonly owner: { message(message: In): void; closed(reason: string): void },
  ) {}

  readonly events: LinkEvents = {
    message: (bytes) => this.onBehalf(() => this.owner.message(decode(this.codecs.in, bytes))),
    closed: (reason) => this.finish(reason),
  };

  get open(): boolean {
    return !this.closed;
  }

  send(message: Out): void {
    if (!this.closed) this.link.send(encode(this.codecs.out, message));
  }

  /** For a message that goes to many peers, encoded once. */
  sendEncoded(bytes: Uint8Array): void {
    if (!this.closed) this.link.send(bytes);
  }

  /** Closes the link, and calls the owner's `closed` before it returns. */
  close(reason: string): void {
    if (!this.closed) this.link.close(reason);
    this.finish(reason);
  }

  /** Runs `action` unless the link is closed, and closes the link if it throws a `ProtocolError`. */
  onBehalf(action: () => void): void {
    if (this.closed) return;
    try {
      action();
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.close(error.message);
    }
  }

  /**
   * Runs a job that this peer asked for. If the job throws `ProtocolError`, the link is closed. `done` is called
   * only if the link is still open.
   */
  work<J extends JobName>(name: J, input: JobInput<J>, done: (output: JobOutput<J>) => void): void {
    this.onBehalf(() => {
      demand(++this.jobs <= MAX_PENDING_JOBS, 'oversized', 'too many requests at once');
      const finished = (output: JobOutput<J>): void => {
        this.jobs--;
        if (this.closed) eraseSecrets(output);
        else this.onBehalf(() => done(output));
      };
      startJob(this.host, name, input, finished, (error) => this.close(error.message));
    });
  }

  private finish(reason: string): void {
    if (this.closed) return;
    this.closed = true;
    this.owner.closed(reason);
  }
}

export type Work = Peer<unknown, unknown>['work'];
