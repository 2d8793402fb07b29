/** The client's side of Setup (Protocol 1). A ticket enters one schedule, and a schedule opens one epoch (R4). */
import { eraseSecrets } from '../../protocol/crypto/secrets.js';
import type { Opening } from '../../protocol/dcnet/round.js';
import type { Binding } from '../../protocol/group/group.js';
import type { Host, Peer } from '../../protocol/host/peer.js';
import type { Seating } from '../../protocol/setup/accept.js';
import { scheduleId, type Schedule } from '../../protocol/setup/schedule.js';
import type { Scope } from '../../protocol/setup/scope.js';
import { signTicket, type Ticket, type TicketSecrets } from '../../protocol/setup/ticket.js';
import { equal } from '../../protocol/wire/bytes.js';
import type { Of } from '../../protocol/wire/codec.js';
import { demand } from '../../protocol/wire/errors.js';
import { MAX_OPEN_SETUPS } from '../../protocol/wire/limits.js';
import type { FromClient, ToClient } from '../../protocol/wire/messages.js';

export interface Prepared extends TicketSecrets, Seating {
  readonly stage: 'prepared';
  readonly setup: number;
  readonly id: Uint8Array;
  readonly scope: Scope;
  readonly schedule: Schedule;
  /** As the guards signed them with the schedule. */
  readonly bindings: readonly Binding[];
}

type Entry =
  | { readonly stage: 'making' }
  | ({ readonly stage: 'sent' | 'checking'; readonly scope: Scope; readonly ticket: Ticket } & TicketSecrets)
  | Prepared;

export class Tickets {
  private readonly entries = new Map<number, Entry>();
  private lastSetup = -1;

  constructor(
    private readonly host: Host,
    private readonly relay: Peer<ToClient, FromClient>,
    /** By the latest group file. A ticket keeps the scope that it was made for. */
    private readonly latestScope: () => Scope,
    private readonly verifyShuffle: boolean,
  ) {}

  /** `count` is the channel's `keysPerTicket`. */
  issue({ channel, setup }: Of<ToClient, 'askTicket'>, count: number): void {
    const { host, entries } = this;
    const scope = this.latestScope();
    demand(setup > this.lastSetup, 'replayed', 'a second ticket was asked for one set-up');
    demand(entries.size < MAX_OPEN_SETUPS, 'oversized', 'too many tickets at once');
    this.lastSetup = setup;
    entries.set(setup, { stage: 'making' });
    this.relay.work('makeTicketKeys', { scope, owner: host.identity.publicKey, count }, (keys) => {
      if (!entries.has(setup)) {
        eraseSecrets(keys);
        return;
      }
      const ticket = signTicket(scope, keys, host.identity);
      entries.set(setup, {
        stage: 'sent',
        scope,
        ticket,
        shuffleSecrets: keys.shuffleSecrets,
        padSecret: keys.padSecret,
      });
      this.relay.send({ type: 'ticket', channel, setup, ticket });
    });
  }

  accept({ channel, setup, schedule, signatures, chain, bindings = [] }: Of<ToClient, 'schedule'>): void {
    const { entries } = this;
    const entry = entries.get(setup);
    demand(entry?.stage === 'sent', 'out-of-turn', 'a schedule came for no unused ticket');
    demand(chain !== undefined || !this.verifyShuffle, 'invalid', 'a schedule came without its proofs');
    entries.set(setup, { ...entry, stage: 'checking' });
    const { scope, ticket, shuffleSecrets, padSecret } = entry;
    const secrets = { shuffleSecrets, padSecret };
    this.relay.work(
      'acceptAsClient',
      { scope, ticket, schedule, signatures, chain, bindings, ...secrets },
      (seating) => {
        if (!entries.has(setup)) {
          eraseSecrets(seating);
          return;
        }
        const id = scheduleId(scope, schedule);
        entries.set(setup, {
          stage: 'prepared',
          setup,
          id,
          scope,
          schedule,
          bindings,
          ...secrets,
          ...seating,
        });
        this.relay.send({ type: 'prepared', channel, setup });
      },
    );
  }

  /** How an opening marks this client. */
  markIn({ schedule, marks }: Opening): Opening['marks'][number] | undefined {
    return marks[this.prepared(schedule).seat];
  }

  scopeOf({ schedule }: Opening): Scope {
    return this.prepared(schedule).scope;
  }

  /** Hands a schedule, and the duty to erase its secrets, to the one epoch that it will ever open. */
  take(id: Uint8Array): Prepared {
    const entry = this.prepared(id);
    this.entries.delete(entry.setup);
    return entry;
  }

  discard(setup: number): void {
    eraseSecrets(this.entries.get(setup));
    this.entries.delete(setup);
  }

  close(): void {
    for (const setup of this.entries.keys()) this.discard(setup);
  }

  private prepared(id: Uint8Array): Prepared {
    const entry = [...this.entries.values()].find((each) => each.stage === 'prepared' && equal(each.id, id));
    demand(entry?.stage === 'prepared', 'replayed', 'an epoch opens a schedule that is unknown or used');
    return entry;
  }
}
