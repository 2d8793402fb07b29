/** Cheaters: hooks around an honest machine. A jam is what one does to the rounds, a conduct what it does in blame. */
import {
  clientEpochOf,
  guardScheduleOf,
  inClientEpoch,
  inGuardSchedule,
  isGuard,
  leaving,
  pseudonymOf,
  watchRounds,
} from '../../harness/inside.js';
import { counterpartsOf } from '../../src/protocol/blame/statement.js';
import { add, addScalars, BASE, hashToPoint, subtract } from '../../src/protocol/crypto/curve.js';
import { batchDigest, keyOf, Spans, unitBytes, WAKE } from '../../src/protocol/dcnet/pads.js';
import { runJob } from '../../src/protocol/host/jobs.js';
import { xorBit, xorInto } from '../../src/protocol/wire/bytes.js';
import { decode, encode } from '../../src/protocol/wire/codec.js';
import { trustSetUp } from './set-up.js';

watchRounds();

const ONE = Uint8Array.from({ length: 32 }, (_, i) => Number(i === 0));
const FALSE_SECRET = hashToPoint(new Uint8Array(32));
/** Wake pads are spoilt only from this round on, so that the network starts. */
const FIRST_BAD_ROUND = 6;

const below = (node, bound) => Math.floor(node.network.chance() * bound);
const flipOne = (node, bytes) => xorBit(bytes, below(node, 8 * bytes.length), 1);
const invert = (bytes) => bytes.forEach((byte, i) => (bytes[i] = ~byte));

/** Puts `hook` behind the node's present hook of that name. */
export function also(node, name, hook) {
  const before = node[name];
  node[name] = (message, peer) =>
    [before?.(message, peer) ?? message].flat().flatMap((each) => hook(each, peer) ?? each);
}

/** `hook` returns what goes on in place of a message of these types, as in the simulator's own hooks. */
export const on = (node, direction, types, hook) =>
  also(node, direction, (message, peer) =>
    [types].flat().includes(message.type) ? hook(message, peer) : undefined,
  );

export function behave(node) {
  node.incoming = node.outgoing = undefined;
  node.job = trustSetUp;
}

export const inAnswers = (client, change) =>
  on(client, 'outgoing', 'answer', ({ bytes, round }) => {
    if (bytes.length > 0) change(bytes, leaving.layout, round);
  });

const inSlots = (client, change) =>
  inAnswers(client, (bytes, { slots }) =>
    slots.forEach((slot) =>
      change(bytes.subarray(slot.start, slot.end), slot, bytes.subarray(slot.lock, slot.lock + 32)),
    ),
  );

const owns = (client, slot) => pseudonymOf(client) === slot.pseudonym;

/** Each takes the cheater and a victim. */
export const CLIENT_JAMS = {
  'one bit in every slot': (client) => inSlots(client, (wire) => flipOne(client, wire)),
  'every bit': (client) => inAnswers(client, invert),
  "only one victim's slots": (client, victim) =>
    inSlots(client, (wire, slot) => owns(victim, slot) && xorInto(wire, client.random(wire.length))),
  'only the bytes of gamma': (client) => inSlots(client, (wire) => xorInto(wire, client.random(32))),
  'only the wake field': (client) =>
    inAnswers(client, (bytes, { wakeBytes }) => flipOne(client, bytes.subarray(0, wakeBytes))),
};

const inTags = (client, change) =>
  inSlots(client, (_, slot, tag) => owns(client, slot) || tag.set(change(tag)));

export const TAG_JAMS = {
  'only a tag': (client) => inTags(client, (tag) => add(tag, BASE)),
  'a tag that is no point': (client) => inTags(client, (tag) => tag.fill(0xff)),
};

function inSpans(guard, change) {
  on(guard, 'outgoing', 'pads', (message) => {
    const { epoch } = inGuardSchedule(guardScheduleOf(guard, message.setup));
    const spans = decode(Spans, message.batch.spans);
    for (const { stream, first, pads, sigmas } of spans) {
      const unit = unitBytes(epoch, stream);
      for (let i = 0; i < pads.length / unit; i++) {
        const pad = pads.subarray(i * unit, (i + 1) * unit);
        change({
          wake: stream === WAKE,
          index: first + i,
          pad,
          sigma: sigmas.subarray(32 * i, 32 * (i + 1)),
        });
      }
    }
    const bytes = encode(Spans, spans);
    return { ...message, batch: { spans: bytes, signature: guard.identity.sign(batchDigest(epoch, bytes)) } };
  });
}

/** Pads are sent ahead, so these are put on before the network starts. */
export const GUARD_JAMS = {
  'one bit in every pad': (guard) => inSpans(guard, ({ wake, pad }) => wake || flipOne(guard, pad)),
  'every bit of its pads': (guard) => inSpans(guard, ({ wake, pad }) => wake || invert(pad)),
  'only its wake pads': (guard) =>
    inSpans(guard, ({ wake, index, pad }) => wake && index >= FIRST_BAD_ROUND && flipOne(guard, pad)),
};

export const SIGMA_JAMS = {
  'only a sigma': (guard) => inSpans(guard, ({ wake, sigma }) => wake || sigma.set(addScalars(sigma, ONE))),
  'a sigma that is no scalar': (guard) => inSpans(guard, ({ sigma }) => sigma.fill(0xff)),
};

/** Flips one bit of the victim's next slot, never in a trap. The bit was sent as `was`. */
export function jamOnce(client, victim, was) {
  const wires = new Map();
  let done = false;
  // It answers last, so that the test can tell it what the victim sent.
  client.lan.delay = victim.lan.delay + victim.lan.jitter + 3;
  inAnswers(victim, (_, __, round) => leaving.sent && wires.set(round, leaving.sent.wire));
  inAnswers(client, (bytes, { slots }, round) => {
    const wire = wires.get(round);
    if (done || !wire) return;
    done = true;
    const byte = wire.findIndex((value, i) => i > 40 && value !== 0 && (value & 1) === was);
    bytes[slots.find((slot) => owns(victim, slot)).start + byte] ^= 1;
  });
}

/** Lets `change` alter each statement before the honest machine signs it, and `prepare` what it is made from. */
export function restate(node, change, prepare = () => undefined) {
  node.job = (job) => {
    if (job.name !== 'testify') return trustSetUp(job);
    prepare(job.input);
    const { output } = runJob(job);
    return { output: change(output, job.input.epoch) ?? output };
  };
}

/** States a false value for one counterpart, so that the statement fits what the cheater sent. */
export function lie(node, pick = (others) => others[0]) {
  restate(node, (statement, epoch) => {
    const others = counterpartsOf(epoch, statement);
    const i = others.indexOf(pick(others));
    if (statement.about === 'bit') statement.values[i] = Uint8Array.of(statement.values[i][0] ^ 1);
    else if (isGuard(node)) statement.values[i] = subtract(statement.values[i], BASE);
  });
}

/** Makes its tags from a false secret with the first guard, and stands by that secret with a valid proof. */
export function tagFromFalseSecret(client) {
  inAnswers(client, () => {
    const { tagSecrets, epoch } = inClientEpoch(clientEpochOf(client));
    tagSecrets[0] = keyOf('tag', epoch, FALSE_SECRET);
  });
  restate(
    client,
    () => undefined,
    (input) => (input.pairSecrets[0] = FALSE_SECRET),
  );
}

const SUMMONS = ['warrant', 'askTag'];
const vanish = (node) => () => (node.kill(), []);

export const CONDUCTS = {
  'tells the truth': () => undefined,
  'lies about its first counterpart': (node) => lie(node),
  'lies about its last counterpart': (node) => lie(node, (others) => others.at(-1)),
  'leaves a counterpart out': (node) => restate(node, (statement) => void statement.values.pop()),
  'lies, and then contradicts itself': (node) => {
    lie(node);
    on(node, 'outgoing', 'statement', (message) => {
      const second = structuredClone(message);
      second.signed.statement.values[0][0] ^= 1;
      return [message, second];
    });
  },
  'speaks of another bit': (node) =>
    restate(node, (statement) => ({ ...statement, position: { ...statement.position, index: 2 ** 30 } })),
  'signs badly': (node) => on(node, 'outgoing', 'statement', ({ signed }) => void (signed.signature[0] ^= 1)),
  'gives no statement': (node) => on(node, 'outgoing', 'statement', () => []),
  'disconnects when summoned': (node) => on(node, 'incoming', SUMMONS, vanish(node)),
  'lies, and disconnects at once': (node) => {
    lie(node);
    on(node, 'outgoing', 'statement', ({ signed }) => {
      if (signed.statement.about === 'bit') node.network.clock.after(0, () => node.kill());
    });
  },
  'lies, and is silent when confronted': (node) => {
    lie(node);
    on(node, 'incoming', 'confront', () => []);
  },
  'lies, and disconnects when confronted': (node) => {
    lie(node);
    on(node, 'incoming', 'confront', vanish(node));
  },
  'lies, and opens a false secret': (node) => {
    lie(node);
    const lying = node.job;
    node.job = (job) => {
      if (job.name !== 'revealAgainst') return lying(job);
      const { party, against } = job.input;
      return {
        output: { party, other: against.statement.party, shared: FALSE_SECRET, proof: node.random(64) },
      };
    };
  },
};
