/** Real messages to start from, and seeded ways to spoil them. */
import { randomFrom } from '../../harness/sim/clock.js';
import { Echo, Network } from '../../harness/sim/network.js';
import { randomBelow } from '../../src/protocol/host/host.js';
import { runJob } from '../../src/protocol/host/jobs.js';
import { decode, encode } from '../../src/protocol/wire/codec.js';
import { FromClient, FromGuard, ToClient, ToGuard } from '../../src/protocol/wire/messages.js';

export const UNIONS = { FromClient, FromGuard, ToClient, ToGuard };

const roleOf = (node) => (node.name.startsWith('client') ? 'Client' : 'Guard');
export const unionOf = (from, to) => (to.name === 'relay' ? `From${roleOf(from)}` : `To${roleOf(to)}`);

/** Returns a function that draws a number below its bound. */
export function dice(seed) {
  const random = randomFrom(seed);
  return (bound) => randomBelow(random, bound);
}

/**
 * The last client jams the wake field or the first slot. Then it lies about what it shares with `victim`, the
 * first guard or the second client, who is confronted with that.
 */
export function jam(network, where, victim) {
  const jammer = network.clients.at(-1);
  jammer.outgoing = (message) => {
    if (message.type !== 'answer') return message;
    const jammed = where === 'wake' ? message.bytes.subarray(0, 1) : message.bytes.subarray(60, 61);
    jammed.set(jammed.map((byte) => byte ^ 0x3f));
    return message;
  };
  jammer.job = (job) => {
    const outcome = runJob(job);
    const lies = job.name === 'testify' && outcome.output.about === 'bit';
    if (lies) outcome.output.values.at(victim === network.guards[0] ? 0 : -1)[0] ^= 1;
    return outcome;
  };
}

/** A run in which every type of message is sent. Returns the shortest of each type, and the last of each job. */
export function capture(lock) {
  const network = new Network({ clients: 3, channels: [{ lock }], client: { verifyShuffle: true } });
  const [messages, jobs, datagrams] = [new Map(), new Map(), []];
  for (const node of network.nodes) {
    node.incoming = (message, from) => {
      const union = unionOf(from, node);
      const [name, bytes] = [`${union} ${message.type}`, encode(UNIONS[union], message)];
      const shorter = bytes.length <= (messages.get(name)?.bytes.length ?? Infinity);
      if (shorter) messages.set(name, { union, type: message.type, bytes });
    };
    node.job = (job) => void jobs.set(job.name, structuredClone(job));
  }
  for (const node of [network.clients[0], network.guards[0]]) node.disk.group = network.sign();
  network.relay.broadcasting = (datagram) => void datagrams.push(datagram);
  network.clients[1].settings.downstream = 'udp';
  const [user, other] = network.start().clients;
  other.lan.loss = 0.4;
  const flow = new Echo(user).send(4000);
  network.until(() => flow.level);
  if (lock === 'masks') jam(network, 'wake', other);
  else jam(network, 'slot', network.guards[0]);
  flow.send(500);
  network.until(() => flow.level && user.disk.verdicts.length > 0);
  other.leave();
  network.run(200);
  return {
    messages: [...messages.values()],
    jobs: [...jobs.values()],
    datagrams,
    evidence: user.disk.verdicts[0].evidence,
  };
}

/** Changes, inserts or removes a few bytes, most often near the start, where types and lengths lie. */
export function mutateBytes(original, draw) {
  const bytes = [...original];
  for (let left = 1 + draw(3); left > 0; left--) {
    const place = draw(draw(2) ? bytes.length + 1 : Math.min(16, bytes.length + 1));
    const replacements = [
      [],
      [0],
      [0xff],
      [draw(256)],
      [bytes[place] ^ (1 << draw(8))],
      [draw(256), bytes[place]],
    ];
    bytes.splice(place, 1, ...replacements[draw(replacements.length)]);
  }
  return Buffer.from(bytes);
}

/** The holder and name of every field below `value` that `wanted` picks. */
export const fieldsOf = (value, wanted) =>
  Object.entries(value).flatMap(([name, field]) => [
    ...(wanted(name, field) ? [[value, name]] : []),
    ...(typeof field === 'object' && !ArrayBuffer.isView(field) ? fieldsOf(field, wanted) : []),
  ]);

export function spoil(value, draw) {
  const pick = (...choices) => choices[draw(choices.length)];
  if (typeof value === 'number') return pick(0, value + 1, value - 1, 0xff, 0xffff, 2 ** 32 - 1, 2 ** 40);
  if (typeof value === 'boolean') return !value;
  if (Array.isArray(value)) return pick([], value.slice(1), [...value, value[0]], value.toReversed());
  if (!ArrayBuffer.isView(value)) return undefined;
  const flipped = Uint8Array.from(value);
  flipped[draw(value.length || 1)] ^= 1 << draw(8);
  return pick(
    flipped,
    flipped,
    value.map(() => 0),
    value.map(() => 0xff),
    value.subarray(1),
  );
}

/** Another well-formed message of the same type, with one field changed; the same one if it has no field. */
export function mutateField(codec, bytes, draw) {
  for (let tries = 0; tries < 100; tries++) {
    const message = decode(codec, Uint8Array.from(bytes));
    const fields = fieldsOf(message, (name) => name !== 'type');
    if (fields.length === 0) break;
    const [holder, name] = fields[draw(fields.length)];
    holder[name] = spoil(holder[name], draw);
    try {
      const mutated = encode(codec, message);
      decode(codec, mutated);
      if (Buffer.compare(mutated, bytes) !== 0) return mutated;
    } catch {
      // That value has no encoding; draw again.
    }
  }
  return bytes;
}
