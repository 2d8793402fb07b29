/**
 * A client's or guard's part in blame. It opens one bit an epoch, under a warrant that it checked (R15), and a
 * pair secret only against a signed falsehood (R16).
 */
import type { Identity } from '../crypto/identity.js';
import type { Secret } from '../crypto/secrets.js';
import { lockOf } from '../dcnet/lock/lock.js';
import type { Position } from '../dcnet/pads.js';
import type { Work } from '../host/peer.js';
import type { Epoch } from '../setup/schedule.js';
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
  /** A client's memory of its answers. Both refuse a position that is not in that round. */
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

  /** Once a warrant has come, the epoch carries nothing more. */
  get warranted(): boolean {
    return this.warrants > 0;
  }

  /** The secrets are erased: a warrant that is still being checked must not be answered from them. */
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
        const tagged = lockOf(epoch.scope).tagged && position.stream < epoch.schedule.tickets.length;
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
