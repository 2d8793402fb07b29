/**
 * Made-up epochs, played once before the client dials, with keys and traffic that never leave this function. V8
 * takes milliseconds over a branch that it meets for the first time. Without this, the first answer that
 * carries traffic would be late, and show the relay who sent it (R10). A newcomer's slow first answers would also delay everybody.
 */
import { Identity } from '../../../protocol/crypto/identity.js';
import { asSecret, type Secret } from '../../../protocol/crypto/secrets.js';
import { cutIntoDatagrams } from '../../../protocol/dcnet/datagram.js';
import { RUN_BYTES, signRound, type Opening } from '../../../protocol/dcnet/round.js';
import { TOKEN_BYTES } from '../../../protocol/flows/packets.js';
import type { Group } from '../../../protocol/group/group.js';
import { Peer } from '../../../protocol/host/peer.js';
import { scheduleId, type Schedule } from '../../../protocol/setup/schedule.js';
import { scopeOf } from '../../../protocol/setup/scope.js';
import { at } from '../../../protocol/wire/bytes.js';
import { encode } from '../../../protocol/wire/codec.js';
import type { Pseudonym, Round } from '../../../protocol/wire/indices.js';
import { FromClient, ToClient } from '../../../protocol/wire/messages.js';
import { OutboxMemory, Word } from '../../shared/outbox-memory.js';
import { ClientChannel } from '../channel.js';
import { Lineage } from '../lineage.js';
import { TrafficGate, portToNowhere } from '../traffic-gate.js';
import type { RoundHost } from './allowances.js';
import { ReadPause } from './hand-over.js';

const EPOCHS = 6;
const ROUNDS = 24;
const DATAGRAM_BYTES = 1472;
const POLICY = { minAnonymity: 2, buddies: [], strict: false, cooldownSeconds: [60, 60] } as const;

const ignore = (): void => undefined;

/** Gives the count of rounds taken, and of slots that carried traffic. It uses the host's clock and randomness only. */
export function warmUp(real: RoundHost, model: Group, index: number): { rounds: number; sent: number } {
  const { clock, random } = real;
  const [identity, relay] = [new Identity(random(32)), new Identity(random(32))];
  const clients = [identity, relay].map(({ publicKey: key }, i) => ({ name: `${i}`, key, readmitted: 0 }));
  const channels = [{ ...at(model.channels, index), members: undefined }];
  const group = { ...model, relay: { ...model.relay, key: relay.publicKey }, clients, channels };
  const scope = scopeOf(group, at(channels, 0));
  const fresh = { key: random(32), proof: random(64) };
  const schedule: Schedule = {
    tickets: clients.map(({ key }) => ({ identity: key, shuffle: fresh, pad: fresh, signature: random(64) })),
    guardKeys: scope.guards,
    pseudonyms: { base: random(32), keys: [random(32), random(32)] },
    downstream: fresh,
    trap: fresh,
  };

  // The outputs of both curve jobs, in place of the work.
  const secret = (): Secret => asSecret(random(32));
  const compute: RoundHost['compute'] = ({ name }, done) => {
    const pairSecrets = [...scope.guards, ...clients].map(secret);
    const output =
      name === 'makeTicketKeys'
        ? { shuffle: fresh, pad: fresh, shuffleSecret: secret(), padSecret: secret() }
        : { seat: 0, pseudonym: 0, recordSecret: secret(), trapSecret: secret(), pairSecrets };
    (done as (outcome: unknown) => void)({ output });
  };
  const host = { ...real, identity, compute };
  const counts = { rounds: 0, sent: 0 };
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

  const port = portToNowhere();
  const memory = new OutboxMemory(port.outboxMemory);
  const lineage = new Lineage(POLICY, { clock, random, held: ignore, changed: () => gate.update() });
  const gate: TrafficGate = new TrafficGate(port, lineage);
  const channel: ClientChannel = new ClientChannel({
    host,
    relay: peer,
    index: 0,
    group,
    groupOf: () => group,
    downstream: 'auto',
    verifyShuffle: false,
    readPause: new ReadPause(host),
    gate,
    lineage,
    equivocated: ignore,
  });

  const run = random(RUN_BYTES);
  let round = 0 as Round;
  let previous = random(32);
  const play = (step: number, opening: Opening | undefined): void => {
    const addressed = (bits: number): Pseudonym[] =>
      [0, 1].filter((each) => (bits >> each) & 1) as Pseudonym[];
    const grants = addressed(step).map((pseudonym) => ({ pseudonym, cells: 1 + (step % 3) }));
    const records = addressed(step >> 1).map((pseudonym) => ({ pseudonym, sealed: random(100 * step) }));
    const aside = step % 8 === 4 || undefined;
    const body = { opening, aside, grants, records, destinations: [] };
    const { history, signed } = signRound(scope, run, { round, previous, body }, relay);
    const taken = memory.load(Word.TAKEN);
    if (opening) tell({ type: 'round', channel: 0, round, signed });
    else for (const datagram of cutIntoDatagrams(run, round, signed, DATAGRAM_BYTES)) channel.hear(datagram);
    counts.rounds += Number(channel.position.round === round);
    counts.sent += Number(memory.load(Word.TAKEN) > taken);
    previous = history;
    round++;
  };

  let serial = 0;
  const request = (step: number): void => {
    memory.store(Word.HEAD, memory.load(Word.HEAD) + 20 * step);
    memory.store(Word.ACTIVITY, round);
    const due = round + 2;
    memory.pushOrder({ type: 'credit', serial, due, flow: step, limit: round });
    memory.pushOrder({ type: 'report', serial, due, offset: 20 * step, credits: step, rewind: step > 20 });
  };

  tell({ type: 'admit', channel: 0, run, round });
  for (let setup = 0; setup < EPOCHS; setup++) {
    tell({ type: 'askTicket', channel: 0, setup });
    tell({ type: 'schedule', channel: 0, setup, schedule, signatures: [], chain: undefined });
    // In every other epoch a lineage begins. It continues through the next, and is then lost.
    const mark = setup % 2 === 0 ? 'new' : 'continuing';
    const terms = { group: random(32), epoch: setup + 1, restart: false };
    play(3, { schedule: scheduleId(scope, schedule), ...terms, marks: [mark, mark] });
    if (mark === 'new') {
      lineage.renew();
      serial = memory.describe(lineage.generation, random(TOKEN_BYTES)).serial;
      memory.move(serial, 'idle', 'busy');
    }
    for (let step = 0; step < ROUNDS; step++) {
      if (step > 4 && step % 3 === 0) request(step);
      play(step, undefined);
    }
  }
  channel.close();
  lineage.stop();
  return counts;
}
