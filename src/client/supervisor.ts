/**
 * Keeps an application thread running. The relay may be able to make that thread fail at the owner of a pseudonym
 * alone, and starting or ending a thread blocks the caller for milliseconds. So this is not the round thread's job, and
 * a failure reaches that thread only through `VitalSigns` (R9).
 */
import type { MessagePort, Worker } from 'node:worker_threads';
import type { Alarm, Clock } from '../protocol/host/host.js';
import type { NotedFailure } from './app/failed-requests.js';
import type { CommandLink } from './application-link.js';
import type { Answer, Failure, FromSupervised, FromSupervisor, ToSupervised } from './thread-messages.js';
import type { VitalSigns } from './shared/vital-signs.js';

/**
 * A thread hangs if it leaves so many heartbeats in a row unanswered. They are counted and not timed: a suspended
 * machine stops both threads, and so costs one heartbeat however long it sleeps.
 */
const HEARTBEAT = { everyMs: 1000, missed: 10, missedAtStart: 60 };
/** The wait before a restart doubles with each failure. It starts over once a thread has lasted `forgottenAfterMs`. */
const BACK_OFF = { firstMs: 100, mostMs: 30_000, forgottenAfterMs: 600_000 };
/** How long a thread has to reset its connections when the client stops. */
const STOP_MS = 2000;

export interface SupervisorHost {
  /** The client's `SlewedClock`. */
  readonly clock: Clock;
  readonly vitals: VitalSigns;
  /** `address` is where the first thread listened, once it has. */
  start(address: string | undefined): Worker;
  tell(message: FromSupervisor): void;
  failed(failure: Failure): void;
  /** With each heartbeat. */
  noted?(failedRequests: readonly NotedFailure[]): void;
}

/** An error's code or name, and the innermost frame of its stack. */
function detailOf(error: unknown): string {
  const { code, name, stack } = Object(error) as NodeJS.ErrnoException;
  return [code ?? name, /^ {4}(at .*:\d+:\d+\)?)$/m.exec(stack ?? '')?.[1]].filter(Boolean).join(' ');
}

export class Supervisor {
  /** Undefined from a thread's exit until the next one's start. Two never overlap, since both would write the outbox. */
  private worker: Worker | undefined;
  private state: 'starting' | 'running' | 'failed' | 'stopping' = 'starting';
  private address: string | undefined;
  private missed = 0;
  private readonly questions = new Map<number, (value: Answer['value']) => void>();
  private lastQuestion = 0;
  private backOffMs = BACK_OFF.firstMs;
  /** The next heartbeat, the restart, or the end of the time to stop. */
  private alarm: Alarm | undefined;

  constructor(private readonly host: SupervisorHost) {
    this.start();
  }

  /** A port that is closed drops what was posted to it, and all that will be. */
  connect(port: MessagePort, runningSince: number | undefined): void {
    if (this.state !== 'running' || runningSince !== this.host.vitals.runningSince) port.close();
    else this.worker?.postMessage({ type: 'connect', port, runningSince } satisfies ToSupervised, [port]);
  }

  /** A persona for the connections that show `key`. A thread that does not answer is ended, which settles this too. */
  async openCommand(name: string, key: string): Promise<CommandLink | 'full' | 'failed'> {
    const { worker } = this;
    if (!worker || this.state !== 'running') return 'failed';
    const send = (message: ToSupervised): void => worker.postMessage(message);
    const id = ++this.lastQuestion;
    send({ type: 'open-command', id, name, key });
    const opened = await new Promise((resolve) => this.questions.set(id, resolve));
    this.questions.delete(id);
    if (opened !== true) return opened === false ? 'full' : 'failed';
    return { lost: () => this.worker !== worker, close: () => send({ type: 'close-command', key }) };
  }

  stop(): void {
    const { worker, host } = this;
    this.state = 'stopping';
    this.alarm?.cancel();
    if (!worker) return host.tell({ type: 'stopped' });
    worker.postMessage({ type: 'stop' } satisfies ToSupervised);
    this.alarm = host.clock.after(STOP_MS, () => void worker.terminate());
  }

  private start(): void {
    this.state = 'starting';
    this.missed = 0;
    try {
      this.worker = this.host.start(this.address);
    } catch (error) {
      // The system has no thread to spare.
      this.onError(error);
      return this.onExit();
    }
    this.worker.on('message', (message: FromSupervised) => this.onMessage(message));
    this.worker.on('error', (error) => this.onError(error));
    this.worker.on('exit', () => this.onExit());
    this.alarm = this.host.clock.after(HEARTBEAT.everyMs, () => this.beat());
  }

  private beat(): void {
    if (this.missed++ >= (this.state === 'running' ? HEARTBEAT.missed : HEARTBEAT.missedAtStart)) {
      return this.fail({ kind: 'hang', detail: 'no heartbeat' });
    }
    if (this.state === 'running') this.worker?.postMessage({ type: 'heartbeat' } satisfies ToSupervised);
    this.alarm = this.host.clock.after(HEARTBEAT.everyMs, () => this.beat());
  }

  private onMessage(message: FromSupervised): void {
    const { host } = this;
    this.missed = 0;
    if (message.type === 'heartbeat') host.noted?.(message.failedRequests);
    else if (message.type === 'answer') this.questions.get(message.id)?.(message.value);
    else if (message.type === 'warning') host.tell(message);
    else if (message.type === 'stopped') void this.worker?.terminate();
    else if (message.type === 'failed')
      this.fail({ kind: 'error', detail: detailOf(message.fields) }, message);
    else if (this.state === 'starting') {
      this.state = 'running';
      host.vitals.started(host.clock.now());
      if (this.address === undefined) host.tell(message);
      this.address = message.address;
    }
  }

  private onError(error: unknown): void {
    const { code, message } = Object(error) as NodeJS.ErrnoException;
    const kind = code === 'ERR_WORKER_OUT_OF_MEMORY' ? 'memory' : 'error';
    this.fail({ kind, detail: detailOf(error) }, { type: 'failed', message, fields: { code } });
  }

  /** If the very first thread fails before it listens, the client does not start, and `atStart` says why. */
  private fail(failure: Failure, atStart?: FromSupervisor): void {
    const { host } = this;
    if (this.state === 'failed' || this.state === 'stopping') return;
    const now = host.clock.now();
    if (now - (host.vitals.runningSince ?? now) > BACK_OFF.forgottenAfterMs)
      this.backOffMs = BACK_OFF.firstMs;
    this.state = this.address === undefined ? 'stopping' : 'failed';
    this.alarm?.cancel();
    host.vitals.failed(now);
    if (this.address !== undefined) host.failed(failure);
    else host.tell(atStart ?? { type: 'failed', message: 'The proxy port did not open.', fields: {} });
    void this.worker?.terminate();
  }

  private onExit(): void {
    this.worker = undefined;
    for (const settle of this.questions.values()) settle(undefined);
    this.fail({ kind: 'error', detail: 'exit' });
    this.alarm?.cancel();
    if (this.state === 'stopping') return this.host.tell({ type: 'stopped' });
    this.alarm = this.host.clock.after(this.backOffMs, () => this.start());
    this.backOffMs = Math.min(BACK_OFF.mostMs, 2 * this.backOffMs);
  }
}
