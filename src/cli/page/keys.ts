/**
 * Who may see the member's page. The key lasts as long as the page's process. `prifi open` hands a browser a ticket in
 * its place, since an address ends up in a command line and in the history: a ticket works once, and not for long.
 */
import { createHash, randomBytes } from 'node:crypto';

const TICKET_MS = 120_000;
const MAX_TICKETS = 16;

const newSecret = (): string => randomBytes(24).toString('base64url');
/** Secrets are compared by their hashes, so the time that it takes says nothing about them. */
const hashOf = (secret: string): string => createHash('sha256').update(secret).digest('hex');

export class Keys {
  readonly key = newSecret();
  private tickets: { readonly hash: string; readonly until: number }[] = [];

  constructor(private readonly now: () => number = () => performance.now()) {}

  /** A browser may still be on its way. */
  get isExpecting(): boolean {
    return this.tickets.some(({ until }) => this.now() < until);
  }

  newTicket(): string {
    const ticket = newSecret();
    this.tickets = [...this.tickets, { hash: hashOf(ticket), until: this.now() + TICKET_MS }].slice(
      -MAX_TICKETS,
    );
    return ticket;
  }

  fits(secret: string): boolean {
    const given = hashOf(secret);
    return (
      given === hashOf(this.key) ||
      this.tickets.some(({ hash, until }) => hash === given && this.now() < until)
    );
  }

  spend(secret: string): void {
    this.tickets = this.tickets.filter(({ hash }) => hash !== hashOf(secret));
  }
}
