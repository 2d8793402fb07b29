/** The round thread's handle on the application thread, and on the supervisor that keeps one running. */
import { once } from 'node:events';
import { MessageChannel, receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import type { Home } from '../config/home/home.js';
import type { NodeState } from '../config/home/state.js';
import { eraseSecrets, toParcel } from '../protocol/crypto/secrets.js';
import { copy } from '../protocol/wire/bytes.js';
import type { Of } from '../protocol/wire/codec.js';
import type { Cell, Round } from '../protocol/wire/indices.js';
import { startThread } from '../system/threads.js';
import { parseAddress } from '../transport/address.js';
import type { ApplicationPort } from './round/traffic-gate.js';
import { type ToApplication } from './shared/mailbox.js';
import { createSharedMemory } from './shared/memory.js';
import type { ClientStatus } from '../node/status.js';
import type { Answer, Failure, FromSupervisor, SupervisorSettings } from './thread-messages.js';
import type { ToSupervisor, ToThread } from './thread-messages.js';
import { createOrdersMemory, Orders } from './shared/orders.js';
import { createBoardMemory, StatusBoard } from './shared/status-board.js';
import { VitalSigns } from './shared/vital-signs.js';

/** A thread that is stuck in a system call cannot be ended, so neither a ping nor `close` relies on its end. */
const PING_MS = 15_000;
const CLOSE_MS = 5000;

const FAILURES: Record<Failure['kind'], string> = {
  error: 'met an error',
  memory: 'ran out of memory',
  hang: 'stopped responding',
};

const describeFailure = (kind: Failure['kind']): string =>
  `The part of PriFi that serves your applications ${FAILURES[kind]} and had to be restarted. Downloads that were under way may be incomplete. That may be a bug, or the relay trying to find out who you are: tell your administrator.`;

export interface CommandLink {
  /** The thread that served it has failed. */
  lost(): boolean;
  close(): void;
}

export interface ApplicationLink extends ApplicationPort {
  /** Where the SOCKS port listens. */
  readonly address: string;
  readonly orders: Orders;
  /** Leaves the status where the supervisor finds it. */
  publish(status: ClientStatus): void;
  /** Milliseconds, or undefined if no echo came. */
  ping(): Promise<number | undefined>;
  /** Only a client that had traffic cools down, so a round thread that waited for the disk would stand out (R10). */
  saveHolds(state: NodeState): void;
  /** A persona for the connections that show `key`. */
  openCommand(name: string, key: string): Promise<CommandLink | 'full' | 'failed'>;
  /** Warns of the failures so far. That takes time, so it waits for an opening or for the user to ask (R9). */
  reportFailures(): void;
  close(): Promise<void>;
}

/** Transferring a view would hand over the whole buffer under it, so a view is copied first. */
const alone = (bytes: Uint8Array): Uint8Array =>
  bytes.length === bytes.buffer.byteLength ? bytes : copy(bytes);

function packed(message: Of<ToApplication, 'record'>): [ToThread, moved: ArrayBuffer[]] {
  const record = alone(message.record);
  const sent = message.sent.map(({ firstCell, wire }) => ({ firstCell, wire: alone(wire) }));
  const parts = [...sent.map(({ wire }) => wire), record];
  return [{ ...message, record, sent }, parts.map(({ buffer }) => buffer as ArrayBuffer)];
}

const WARM_UP_POSTS = 100;

/** The first real record would otherwise run this path cold, and outlast the time that all clients leave for it. */
function warmUpPosts(send: (message: ToThread, moved: ArrayBuffer[]) => void): void {
  for (let i = 0; i < WARM_UP_POSTS; i++) {
    const bytes = (): Uint8Array => (i % 2 === 0 ? Buffer.allocUnsafe(256).fill(0) : new Uint8Array(256));
    const time = i + 0.5;
    const sent = [{ firstCell: i as Cell, wire: bytes() }];
    const [message, moved] = packed({
      type: 'record',
      persona: 0,
      owner: { own: 0, binding: i, renewals: 0 },
      round: i as Round,
      record: bytes(),
      due: time,
      times: { cutoff: time, release: time, reactAt: time, accuseAt: time },
      progress: { taken: i, freed: i, ordersRead: i, granted: i },
      accusationsTaken: 0,
      sent,
    });
    send({ type: 'warm-up', message }, moved);
  }
}

/** The port to one application thread. It closes when that thread ends, and then drops all that is posted. */
class ThreadPort {
  private readonly port: MessagePort;
  private readonly questions = new Map<number, (value: Answer['value']) => void>();
  private lastQuestion = 0;
  open = true;

  constructor(handOver: (otherEnd: MessagePort) => void) {
    const { port1, port2 } = new MessageChannel();
    this.port = port1;
    port1.on('message', ({ id, value }: Answer) => this.questions.get(id)?.(value));
    port1.on('close', () => {
      this.open = false;
      for (const settle of this.questions.values()) settle(undefined);
    });
    handOver(port2);
  }

  readonly send = (message: ToThread, moved?: ArrayBuffer[]): void => this.port.postMessage(message, moved);

  /** Undefined if the thread does not answer. */
  ask(question: (id: number) => ToThread): Promise<Answer['value']> {
    if (!this.open) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const id = ++this.lastQuestion;
      const settle = (value?: Answer['value']): void => {
        clearTimeout(timer);
        this.questions.delete(id);
        resolve(value);
      };
      const timer = setTimeout(settle, PING_MS);
      this.questions.set(id, settle);
      this.send(question(id));
    });
  }

  close(): void {
    this.port.close();
  }
}

export async function startApplication(
  { dir, config }: Home<'client'>,
  warn: (sentence: string, fields?: { cause: string }) => void,
): Promise<ApplicationLink> {
  const { socksUser: user, socksPassword: password, coverRequests } = config;
  const credentials = user === undefined || password === undefined ? undefined : { user, password };
  const memory = createSharedMemory();
  const { port1: failures, port2 } = new MessageChannel();
  const settings: SupervisorSettings = {
    dir,
    thread: { ...memory, coverRequests, proxy: { ...parseAddress(config.socks), credentials } },
    boardMemory: createBoardMemory(),
    ordersMemory: createOrdersMemory(),
    failures: port2,
    unreadFailures: new Int32Array(new SharedArrayBuffer(4)),
  };
  const supervisor = startThread(new URL('./supervisor-thread.js', import.meta.url), settings, 1, [port2]);
  const order = (message: ToSupervisor, moved?: MessagePort[]): void =>
    supervisor.postMessage(message, moved);

  const [first] = (await once(supervisor, 'message')) as [Of<FromSupervisor, 'listening' | 'failed'>];
  if (first.type === 'failed') {
    await supervisor.terminate();
    throw Object.assign(new Error(first.message), first.fields);
  }

  const connect = (runningSince: number | undefined): ThreadPort =>
    new ThreadPort((port) => order({ type: 'connect', port, runningSince }, [port]));
  let thread = connect(new VitalSigns(memory.vitalsMemory).runningSince);
  warmUpPosts(thread.send);

  function reportFailures(): void {
    for (let next; (next = receiveMessageOnPort(failures));) {
      Atomics.sub(settings.unreadFailures, 0, 1);
      const { kind, detail } = next.message as Failure;
      warn(describeFailure(kind), { cause: detail });
    }
  }

  const board = new StatusBoard(settings.boardMemory);
  const stopped = new Promise<void>((resolve) => {
    supervisor.on('message', (message: FromSupervisor) => {
      if (message.type === 'warning') warn(message.sentence);
      else if (message.type === 'stopped') resolve();
    });
  });
  return {
    ...memory,
    address: first.address,
    orders: new Orders(settings.ordersMemory, memory.directoryMemory),
    publish(status) {
      const isFirst = board.sequence === 0;
      board.write(status);
      if (isFirst) order({ type: 'published' });
    },
    post(message) {
      if (message.type === 'record') thread.send(...packed(message));
      else if (message.type !== 'epoch') thread.send(message);
      else {
        thread.send({ type: 'secrets', parcel: toParcel(message) });
        eraseSecrets(message.keys);
      }
    },
    reconnect(runningSince) {
      reportFailures();
      if (runningSince !== undefined) thread = connect(runningSince);
    },
    reportFailures,
    async ping() {
      const took = await thread.ask((id) => ({ type: 'ping', id }));
      return typeof took === 'number' ? took : undefined;
    },
    async openCommand(name, key) {
      const serving = thread;
      const close = (): void => serving.send({ type: 'close-command', key });
      const opened = await serving.ask((id) => ({ type: 'open-command', id, name, key }));
      if (opened === true) return { lost: () => !serving.open, close };
      // A thread that is only slow would open it later, for nobody.
      close();
      return opened === false ? 'full' : 'failed';
    },
    saveHolds: (state) => order({ type: 'hold', state }),
    async close() {
      reportFailures();
      order({ type: 'stop' });
      let timer: NodeJS.Timeout | undefined;
      const givenUp = new Promise((resolve) => (timer = setTimeout(resolve, CLOSE_MS)));
      await Promise.race([stopped, givenUp]);
      await Promise.race([supervisor.terminate(), givenUp]);
      clearTimeout(timer);
      supervisor.unref();
      thread.close();
    },
  };
}
