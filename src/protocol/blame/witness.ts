/**
 * A client's or guard's side of Blame: steps 2 and 5 of Protocol 4, and steps 7 and 9 of Protocol 6. It reveals
 * pad bits for one position in an epoch, and only under a warrant that it has checked (R15). It reveals a pair
 * secret only when shown a false statement signed by the other party (R16).
 */
import type { Identity } from '../crypto/identity.js';
import type { Secret } from '../crypto/secrets.js';
import { lockOf } from '../dcnet/lock/lock.js';
import type { Position } from '../dcnet/pads.js';
import type { Work } from '../host/peer.js';
import { pseudonymCount, type Epoch } from '../setup/schedule.js';
import { demand } from '../wire/errors.js';
import type { Round } from '../wire/indices.js';
import type { BlameRequest, FromWitness } from '../wire/messages.js';
import { signStatement, type Question, type Testimony } from './statement.js';

export interface WitnessView {
  readonly epoch: Epoch;
  readonly party: number;
  readonly identity: Identity;
  readonly padSecret: Secret;
  readonly pairSecrets: readonly Secret[];
  /** Only for a client: looks up what it sent in a round. Both throw for a position that was not in that round. */
  readonly recall?: {
    mask(round: Round, position: Position): Question['mask'];
    tag(round: Round, position: Position): Pick<Testimony, 'sent' | 'pseudonymSecret'>;
  };
}

export class Witness {
  private warrants = 0;
  private retired = false;

  constructor(
    private readonly view: WitnessView,
    private readonly relay: { work: Work; send(message: FromWitness): void },
  ) {}

  /** Whether a warrant has come. From then on the party supplies no more answers or pads in this epoch (R15). */
  get warranted(): boolean {
    return this.warrants > 0;
  }

  /**
   * Call this when the epoch's secrets are erased. A warrant whose check is still running then gets no answer: a
   * statement computed from zeroed secrets would be false, and would convict this party.
   */
  retire(): void {
    this.retired = true;
  }

  handle(request: BlameRequest): void {
    const { epoch, party, padSecret, recall } = this.view;
    switch (request.type) {
      case 'warrant': {
        const { round, warrant } = request;
        const { position } = warrant;
        demand(++this.warrants === 1, 'replayed', 'a second warrant in one epoch');
        const mask = recall?.mask(round, position);
        this.relay.work('checkWarrant', { epoch, warrant }, () => {
          this.testify(request, { party, about: 'bit', position, mask });
        });
        break;
      }
      case 'askTag': {
        const { round, position } = request;
        const tagged = lockOf(epoch.scope).tagged && position.stream < pseudonymCount(epoch);
        demand(tagged && position.bit === 0, 'invalid', 'there is no tag at that position');
        this.testify(
          request,
          { party, about: 'tag', position, mask: undefined },
          recall?.tag(round, position),
        );
        break;
      }
      case 'confront': {
        const { channel, setup, against } = request;
        this.relay.work('revealAgainst', { epoch, party, padSecret, against }, (reveal) => {
          this.relay.send({ type: 'reveal', channel, setup, reveal });
        });
      }
    }
  }

  private testify(
    { channel, setup }: BlameRequest,
    question: Question,
    recalled: Partial<Testimony> = {},
  ): void {
    if (this.retired) return;
    const { epoch, pairSecrets, identity } = this.view;
    this.relay.work('testify', { ...recalled, epoch, question, pairSecrets }, (statement) => {
      this.relay.send({
        type: 'statement',
        channel,
        setup,
        signed: signStatement(epoch, statement, identity),
      });
    });
  }
}
