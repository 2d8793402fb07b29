/** What the user can do to the personas of a running client: renew one, open one for a command, or finish all (R20). */
import { randomBytes } from 'node:crypto';
import { RunError } from '../config/errors.js';
import { inOneLine } from '../node/causes.js';
import type { CommandKind, CommandPersona } from '../node/running.js';
import type { StateLog } from '../node/state-log.js';
import type { PersonaStatus } from '../node/status.js';
import { randomBelow, roughlyAfter, type Alarm, type Clock, type Random } from '../protocol/host/host.js';
import { keyLine, newCommandKey } from '../socks/command-key.js';
import type { ApplicationLink } from './application-link.js';
import type { Client } from './round/client.js';
import type { Orders } from './shared/orders.js';

/** How long a client that has finished stays as cover. It is random, so that its leaving dates no persona's end. */
const STAY = { leastMs: 120_000, mostMs: 300_000 };

const WATCH_MS = 1000;

const PROXY_FAILED = 'The part of PriFi that serves your applications failed.';

export interface ControlsHost {
  readonly client: Pick<Client, 'renew' | 'finish' | 'status' | 'acceptMove'>;
  readonly application: Pick<ApplicationLink, 'address' | 'openCommand'>;
  readonly clock: Clock;
  readonly random: Random;
  readonly hasPassword: boolean;
  readonly stateLog?: Pick<StateLog, 'observe'>;
  /** Gets the status of each look. */
  readonly publish?: (status: ReturnType<Client['status']>) => void;
  readonly orders?: Pick<Orders, 'take'>;
}

export class PersonaControls {
  /** Resolves when the stay after `finish` is over. */
  readonly finished: Promise<void>;
  private leave: (() => void) | undefined;
  private personas: readonly PersonaStatus[] = [];
  private watcher: Alarm | undefined;
  private stay: { readonly until: number; readonly alarm: Alarm } | undefined;

  constructor(private readonly host: ControlsHost) {
    this.finished = new Promise((resolve) => (this.leave = resolve));
  }

  /** Every client looks at its personas this often. If only those with a browser did, their answers would show it (R10). */
  watch(): void {
    const { renew = [], finish = false, move } = this.host.orders?.take() ?? {};
    if (move !== undefined) this.host.client.acceptMove(move);
    if (finish) this.finish();
    if (!this.stay) for (const name of renew) this.host.client.renew(name);
    const status = this.host.client.status();
    this.personas = status.personas;
    this.host.stateLog?.observe(status);
    this.host.publish?.(status);
    this.watcher = roughlyAfter(this.host.clock, WATCH_MS, () => this.watch());
  }

  status(): { leavingInSeconds?: number } {
    if (!this.stay) return {};
    return { leavingInSeconds: Math.max(0, Math.ceil((this.stay.until - this.host.clock.now()) / 1000)) };
  }

  renew(name?: string): void {
    const { client } = this.host;
    this.refuseIfFinishing();
    if (client.renew(name)) return;
    const { personas } = client.status();
    if (personas.some((each) => each.name === name)) {
      throw new RunError(
        "A command's or a browser's persona cannot be renewed.",
        'End it, and run "prifi exec" or "prifi browser" again.',
      );
    }
    const names = personas.filter(({ kind }) => kind !== 'command').map((each) => each.name);
    throw new RunError('No persona has that name.', `These can be renewed: ${names.join(', ')}.`);
  }

  acceptMove(channel: string): void {
    if (!this.host.client.acceptMove(channel))
      throw new RunError('That change no longer waits.', 'Look again at what does.');
  }

  async openCommand(kind: CommandKind = 'browser'): Promise<CommandPersona> {
    const { application, hasPassword } = this.host;
    this.refuseIfFinishing();
    // The browser's port would have to do without the password, and so let in the machine's other users.
    if (hasPassword && kind === 'browser') {
      throw new RunError(
        'The proxy asks for a password, which a browser cannot be given.',
        'Start the client without socks_user and socks_password.',
      );
    }
    const [name, key] = [`${kind}-${randomBytes(3).toString('hex')}`, newCommandKey()];
    const link = await application.openCommand(name, key);
    if (link === 'failed')
      throw new RunError(PROXY_FAILED, 'Try again when "prifi status" says that traffic is carried.');
    if (link === 'full')
      throw new RunError(
        'Too many personas are in use.',
        'Close a browser, or free one with "prifi renew NAME".',
      );
    return {
      access: { name, keyLine: keyLine(key), proxy: application.address },
      ended: () => {
        if (link.lost()) return PROXY_FAILED;
        const own = this.personas.find((each) => each.name === name);
        return own?.state === 'stopped' ? inOneLine(own) : undefined;
      },
      close: () => link.close(),
    };
  }

  /** A second call changes nothing. */
  finish(): void {
    if (this.stay) return;
    const { client, clock, random } = this.host;
    const milliseconds = STAY.leastMs + randomBelow(random, STAY.mostMs - STAY.leastMs + 1);
    client.finish();
    this.stay = { until: clock.now() + milliseconds, alarm: clock.after(milliseconds, () => this.leave?.()) };
  }

  stop(): void {
    this.watcher?.cancel();
    this.stay?.alarm.cancel();
  }

  private refuseIfFinishing(): void {
    if (!this.stay) return;
    throw new RunError(
      'The client has finished, and carries nothing more.',
      'Start it again once it has left.',
    );
  }
}
