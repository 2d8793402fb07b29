/**
 * Made-up epochs, played once before the client dials, with keys and traffic that never leave this function. V8
 * takes milliseconds over a branch that it meets for the first time. Without this, the first answer that
 * carries traffic would be late, and show the relay who sent it (R10). A newcomer's slow first answers would also delay everybody.
 * The last epochs are timed, to learn how long this machine needs to fill a slot.
 */
import { Identity } from '../../../protocol/crypto/identity.js';
import { asSecret, type Secret } from '../../../protocol/crypto/secrets.js';
import { AUTHENTICATOR_KEY_BYTES } from '../../../protocol/dcnet/authenticator.js';
import { cutIntoDatagrams } from '../../../protocol/dcnet/datagram.js';
import { lockOf } from '../../../protocol/dcnet/lock/lock.js';
import { RUN_BYTES, signRound, type Opening } from '../../../protocol/dcnet/round.js';
import { TOKEN_BYTES } from '../../../protocol/flows/packets.js';
import { keysPerTicket, type Group } from '../../../protocol/group/group.js';
import { Peer } from '../../../protocol/host/peer.js';
import { scheduleId, type Schedule } from '../../../protocol/setup/schedule.js';
import { scopeOf } from '../../../protocol/setup/scope.js';
import { at } from '../../../protocol/wire/bytes.js';
import { encode } from '../../../protocol/wire/codec.js';
import type { Pseudonym, Round } from '../../../protocol/wire/indices.js';
import { MAX_RELEASE_LEAD_MS } from '../../../protocol/wire/limits.js';
import { FromClient, ToClient } from '../../../protocol/wire/messages.js';
import { OutboxMemory, type Description } from '../../shared/outbox-memory.js';
import { DEFAULT_PERSONA } from '../../shared/personas.js';
import { ClientChannel } from '../channel.js';
import { Lineage } from '../lineage.js';
import { TrafficGate, portToNowhere } from '../traffic-gate.js';
import { type RoundHost, Allowances, slownessFrom } from './allowances.js';
import { ReadPause } from './hand-over.js';

const EPOCHS = 6;
const ROUNDS = 24;
/** Made-up time passes faster than rounds are made, so that none has to wait for its cut-off. */
const ROUND_MS = 5;
const DATAGRAM_BYTES = 1472;
const POLICY = { minAnonymity: 2, buddies: [], strict: false, cooldownSeconds: [60, 60] } as const;

const ignore = (): void => undefined;

/** A real round finds the processor's caches filled by other programs, so the timed ones first sweep through this much. */
const COLD_BYTES = 4 * 1024 * 1024;
const TIMED_FROM_EPOCH = EPOCHS - 2;

export interface WarmUp {
  /** How many rounds were taken, and how many records followed traffic. */
  readonly rounds: number;
  readonly sent: number;
  /** The factor for this machine's allowances. */
  readonly slowness: number;
}

/** It uses the host's clock and randomness only. */
export function warmUp(real: RoundHost, model: Group, index: number): WarmUp {
  const { random } = real;
  let skipped = 0;
  const clock = { ...real.clock, now: () => real.clock.now() + skipped };
  const start = clock.now();
  const [identity, relay] = [new Identity(random(32)), new Identity(random(32))];
  const clients = [identity, relay].map(({ publicKey: key }, i) => ({ name: `${i}`, key, readmitted: 0 }));
  const count = keysPerTicket(model, at(model.channels, index));
  const channels = [{ ...at(model.channels, index), members: undefined, pseudonyms: count }];
  const group = { ...model, relay: { ...model.relay, key: relay.publicKey }, clients, channels };
  const scope = scopeOf(group, at(channels, 0));
  const fresh = { key: random(32), proof: random(64) };
  const shuffle = Array.from({ length: count }, () => fresh);
  const schedule: Schedule = {
    tickets: clients.map(({ key }) => ({ identity: key, shuffle, pad: fresh, signature: random(64) })),
    guardKeys: scope.guards,
    pseudonyms: { base: random(32), keys: [...shuffle, ...shuffle].map(() => random(32)) },
    downstream: fresh,
    trap: fresh,
  };

  // The outputs of both curve jobs, in place of the work.
  const secret = (): Secret => asSecret(random(32));
  const compute: RoundHost['compute'] = ({ name }, done) => {
    const pairSecrets = [...scope.guards, ...clients].map(secret);
    const pseudonyms = shuffle.map((_, own) => ({
      pseudonym: 2 * own,
      recordSecret: secret(),
      trapSecret: secret(),
    }));
    const output =
      name === 'makeTicketKeys'
        ? { shuffle, pad: fresh, shuffleSecrets: shuffle.map(secret), padSecret: secret() }
        : { seat: 0, pseudonyms, pairSecrets };
    (done as (outcome: unknown) => void)({ output });
  };
  const host = { ...real, clock, sleepUntil: ignore, spinUntil: ignore, identity, compute };
  const counts = { rounds: 0, sent: 0 };
  const shares: number[] = [];
  let cold: Uint8Array | undefined;
  const peer = new Peer(
    host,
    { send: ignore, close: ignore },
    { in: ToClient, out: FromClient },
    {
      message: (message) => 'channel' in message && channel.handle(message),
      closed(reason) {
        throw new Error(`the warm-up failed: ${reason}`);
      },
    },
  );
  const tell = (message: ToClient): void => peer.events.message(encode(ToClient, message));

  const nowhere = portToNowhere();
  const memory = new OutboxMemory(at(nowhere.personaMemory, DEFAULT_PERSONA).outbox);
  let taken = 0;
  const post: typeof nowhere.post = (message) => {
    nowhere.post(message);
    if (message.type !== 'record') return;
    counts.sent += Number(message.progress.taken > taken);
    taken = message.progress.taken;
  };
  const gate = new TrafficGate(
    { ...nowhere, post },
    clock,
    (own) => new Lineage(POLICY, { ...own, random, held: ignore }),
  );
  const lineage = at(gate.personas, DEFAULT_PERSONA).lineage as Lineage;
  const channel: ClientChannel = new ClientChannel({
    host,
    relay: peer,
    index: 0,
    group,
    newestGroup: () => group,
    groupOf: () => group,
    downstream: 'auto',
    verifyShuffle: false,
    buddies: [],
    readPause: new ReadPause(host),
    allowances: new Allowances(host, 1, (share) => cold && shares.push(share)),
    gate,
    equivocated: ignore,
  });

  const run = random(RUN_BYTES);
  const key = random(AUTHENTICATOR_KEY_BYTES);
  let round = 0 as Round;
  let previous = random(32);
  const play = (step: number, opening: Opening | undefined): void => {
    const addressed = (bits: number): Pseudonym[] =>
      [0, 1].filter((each) => (bits >> each) & 1) as Pseudonym[];
    // Now and then there are more slots than the client has pseudonyms, so that it seals a filler.
    const crowded = !cold && step % 8 === 7;
    const slots = Math.min(count + 1, lockOf(scope).maxSlots);
    const granted = crowded ? Array.from({ length: slots }, (_, each) => each as Pseudonym) : addressed(step);
    const grants = granted.map((pseudonym) => ({ pseudonym, cells: 1 + (step % 3) }));
    const records = addressed(step >> 1).map((pseudonym) => ({ pseudonym, sealed: random(100 * step) }));
    const aside = step % 8 === 4 || undefined;
    const cutoff = ROUND_MS * round;
    const last = (round - 1) as Round;
    const lateness = step === ROUNDS - 1 ? { from: last, through: last, arrival: 0 } : undefined;
    const times = { cutoff, release: cutoff + MAX_RELEASE_LEAD_MS, lateness };
    const destinations = step === 2 ? [{ host: 'example.org', port: 443 }] : [];
    const body = { opening, aside, ...times, grants, records, destinations };
    const { history, signed } = signRound(
      scope,
      run,
      { round, previous, body },
      relay,
      step % 5 ? [key, key] : [],
    );
    cold?.fill(step);
    if (opening) tell({ type: 'round', channel: 0, round, signed });
    else for (const datagram of cutIntoDatagrams(run, round, signed, DATAGRAM_BYTES)) channel.hear(datagram);
    counts.rounds += Number(channel.position.round === round);
    skipped += 2 * ROUND_MS;
    previous = history;
    round++;
  };

  let [head, orders, renewals] = [0, 0, 0];
  const request = (description: Description, step: number): void => {
    const { serial } = description;
    const stamp = start + ROUND_MS * (round - 0.5);
    const due = stamp + 2 * ROUND_MS;
    memory.writeOrder(orders++, { type: 'credit', serial, due, flow: step, limit: round });
    memory.writeOrder(orders++, {
      type: 'report',
      serial,
      due,
      offset: 20 * step,
      credits: step,
      rewind: step > 20,
    });
    head += 20 * step;
    memory.publish(
      { description, head, waiting: 0, orders, activity: round, busy: true, holding: step > 9, renewals },
      { now: () => stamp },
    );
  };

  let tunnel: Description | undefined;
  tell({ type: 'admit', channel: 0, run, round, key });
  for (let setup = 0; setup < EPOCHS; setup++) {
    if (setup === TIMED_FROM_EPOCH) cold = new Uint8Array(COLD_BYTES);
    tell({ type: 'askTicket', channel: 0, setup });
    tell({
      type: 'schedule',
      channel: 0,
      setup,
      schedule,
      signatures: [],
      chain: undefined,
      bindings: undefined,
    });
    // In every other epoch a lineage begins. It continues through the next, and is then lost.
    const mark = setup % 2 === 0 ? 'new' : 'continuing';
    const terms = { group: random(32), epoch: setup + 1, restart: false };
    play(3, { schedule: scheduleId(scope, schedule), ...terms, marks: [mark, mark] });
    if (mark === 'new') {
      lineage.renew();
      renewals++;
      const { generation } = lineage;
      tunnel = {
        serial: setup + 1,
        generation,
        token: random(TOKEN_BYTES),
        base: head,
        restartAt: undefined,
      };
    }
    for (let step = 0; step < ROUNDS; step++) {
      if (tunnel && step > 4 && step % 3 === 0) request(tunnel, step);
      play(step, undefined);
    }
  }
  channel.close();
  gate.stop();
  return { ...counts, slowness: slownessFrom(shares) };
}
