/**
 * One schedule at a guard: its part of Protocol 1 (shuffle, safety check, signature), and then pads and blame for
 * the epoch. Each stage is reached once, so the relay cannot get two inputs shuffled with one secret, or pads for
 * two sets of members whose difference is one client's pad (R4).
 */
import { Witness } from '../protocol/blame/witness.js';
import { eraseSecrets, type Secret } from '../protocol/crypto/secrets.js';
import type { Host, Peer } from '../protocol/host/peer.js';
import type { PairSecrets } from '../protocol/setup/accept.js';
import type { Shuffled, Turn } from '../protocol/setup/chain.js';
import { digestToSign, epochOf, scheduleId, type Schedule } from '../protocol/setup/schedule.js';
import type { Of } from '../protocol/wire/codec.js';
import { demand } from '../protocol/wire/errors.js';
import type { BlameRequest, FromGuard, ToGuard } from '../protocol/wire/messages.js';
import { PadSource } from './pads.js';

type Stage =
  | { readonly name: 'busy' | 'closed'; readonly padSecret?: Secret }
  | ({ readonly name: 'shuffled' } & Omit<Shuffled, 'shuffleSecret'>)
  | ({ readonly name: 'signed'; readonly schedule: Schedule; readonly padSecret: Secret } & PairSecrets)
  | ({
      readonly name: 'active';
      readonly pads: PadSource;
      readonly witness: Witness;
      readonly padSecret: Secret;
    } & PairSecrets);

export class GuardSchedule {
  private stage: Stage = { name: 'busy' };

  constructor(
    private readonly host: Host,
    private readonly relay: Peer<ToGuard, FromGuard>,
    private readonly turn: Turn,
    private readonly id: { readonly channel: number; readonly setup: number },
  ) {
    relay.work('takeTurn', turn, (shuffled) => {
      const { output, pad, padSecret, shuffleSecret } = shuffled;
      if (this.advance({ name: 'shuffled', output, pad, padSecret })) {
        // Send the output before its proof, so that the next guard can shuffle while this one is proving.
        relay.send({ type: 'shuffled', ...id, output, pad });
        relay.work('proveTurn', { ...turn, output, shuffleSecret }, (proof) => {
          relay.send({ type: 'proof', ...id, proof });
        });
      }
      eraseSecrets(shuffleSecret);
    });
  }

  get active(): boolean {
    return this.stage.name === 'active';
  }

  get rounds(): number {
    return this.stage.name === 'active' ? this.stage.pads.rounds : 0;
  }

  sign(
    { schedule, chain, bindings }: Of<ToGuard, 'sign'>,
    roster: readonly Uint8Array[],
    count: number,
  ): void {
    const { stage, turn, relay } = this;
    demand(stage.name === 'shuffled', 'out-of-turn', 'asked to sign without an unused shuffle');
    const { output, pad, padSecret } = stage;
    this.stage = { name: 'busy', padSecret };
    relay.work('acceptAsGuard', { ...turn, output, pad, roster, count, schedule, chain }, () => {
      if (this.stage.name === 'closed') return;
      relay.work('guardPairSecrets', { schedule, padSecret }, ({ pairSecrets }) => {
        if (!this.advance({ name: 'signed', schedule, padSecret, pairSecrets })) return;
        const signature = this.host.identity.sign(digestToSign(scheduleId(turn.scope, schedule), bindings));
        relay.send({ type: 'signature', ...this.id, signature });
      });
    });
  }

  activate({ members }: Of<ToGuard, 'activate'>): void {
    const { stage, turn, host } = this;
    demand(stage.name === 'signed', 'replayed', 'a schedule is activated once, after it is signed');
    const { padSecret, pairSecrets } = stage;
    const epoch = epochOf(turn.scope, stage.schedule, members);
    const { identity } = host;
    const witness = new Witness({ epoch, party: turn.guard, identity, padSecret, pairSecrets }, this.relay);
    const pads = new PadSource(epoch, pairSecrets, identity);
    this.stage = { name: 'active', pads, witness, padSecret, pairSecrets };
  }

  serve(message: Of<ToGuard, 'credit'> | BlameRequest): void {
    const { stage } = this;
    demand(stage.name === 'active', 'out-of-turn', 'that schedule is not active');
    if (message.type === 'credit') {
      demand(!stage.witness.warranted, 'out-of-turn', 'pads were asked for after a warrant');
      this.relay.send({ type: 'pads', ...this.id, batch: stage.pads.next(message.credit) });
    } else {
      stage.witness.handle(message);
    }
  }

  close(): void {
    const { stage } = this;
    if (stage.name === 'active') {
      stage.pads.close();
      stage.witness.retire();
    }
    eraseSecrets(stage);
    this.stage = { name: 'closed' };
  }

  /**
   * Moves to `stage` after a job. If the schedule was closed meanwhile, erases the job's secrets and returns
   * false.
   */
  private advance(stage: Stage): boolean {
    const open = this.stage.name !== 'closed';
    if (open) this.stage = stage;
    else eraseSecrets(stage);
    return open;
  }
}
