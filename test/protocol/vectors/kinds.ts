/** For each kind of vector in docs/vectors, what the product makes of its `given`. */
import { invitationText, keyOf as placeOf } from '../../../src/config/parse/invitation.js';
import { checkEvidence } from '../../../src/protocol/blame/evidence.js';
import {
  checkSigned,
  findLie,
  isSound,
  Reveal,
  Signed,
  signStatement,
  testify,
} from '../../../src/protocol/blame/statement.js';
import { checkWarrant, Warrant } from '../../../src/protocol/blame/warrant.js';
import { hashToPoint, hashToScalar } from '../../../src/protocol/crypto/curve.js';
import { Identity, verifyPortably, verifySignature } from '../../../src/protocol/crypto/identity.js';
import { FULL_LABELS } from '../../../src/protocol/crypto/labels.js';
import { verifyKnowledge, verifyShared } from '../../../src/protocol/crypto/proofs.js';
import { verifyShuffle } from '../../../src/protocol/crypto/shuffle-proof.js';
import { transcript } from '../../../src/protocol/crypto/transcript.js';
import { cutIntoDatagrams, withParity } from '../../../src/protocol/dcnet/datagram.js';
import { ClientGenerator, GuardGenerator } from '../../../src/protocol/dcnet/generate.js';
import { CellCounter } from '../../../src/protocol/dcnet/layout.js';
import { sumMasks } from '../../../src/protocol/dcnet/lock/mask-stream.js';
import { guardTags, tagBase, tagScalar, verifyTag } from '../../../src/protocol/dcnet/lock/tag-math.js';
import { batchDigest, keyOf, Spans, sumStreams, WAKE } from '../../../src/protocol/dcnet/pads.js';
import { sealRecord } from '../../../src/protocol/dcnet/record.js';
import { addAnswer, Revealer } from '../../../src/protocol/dcnet/reveal.js';
import { hashBody, historyOf, RoundBody, SignedRound, signRound } from '../../../src/protocol/dcnet/round.js';
import { sealingOf } from '../../../src/protocol/dcnet/sealing.js';
import { plaintextBytes, readSlot, sealSlot, writeSlotHeader } from '../../../src/protocol/dcnet/slot.js';
import { insertTraps, trapBytes, wakeTrap } from '../../../src/protocol/dcnet/traps.js';
import { encodeFrame } from '../../../src/protocol/flows/frames.js';
import { downstreamCodec, upstreamCodec } from '../../../src/protocol/flows/packets.js';
import { openGroup } from '../../../src/protocol/group/file.js';
import { signersOf } from '../../../src/protocol/group/succession.js';
import { fileDigest } from '../../../src/protocol/group/sync.js';
import { BindingCodec, makeBinding } from '../../../src/protocol/invitation/binding.js';
import { acceptAsClient, guardPairSecrets } from '../../../src/protocol/setup/accept.js';
import { Chain } from '../../../src/protocol/setup/chain.js';
import {
  checkChain,
  digestToSign,
  epochOf,
  Schedule,
  scheduleId,
} from '../../../src/protocol/setup/schedule.js';
import { scopeOf } from '../../../src/protocol/setup/scope.js';
import { checkTicket } from '../../../src/protocol/setup/ticket.js';
import { decode, encode } from '../../../src/protocol/wire/codec.js';
import { ProtocolError } from '../../../src/protocol/wire/errors.js';
import { FromClient, ToClient } from '../../../src/protocol/wire/messages.js';

const isBytes = (value) => ArrayBuffer.isView(value);

/** The files write bytes as `0x…`, and leave out a field that is absent. */
export function toJson(value) {
  if (isBytes(value)) return `0x${Buffer.from(value).toString('hex')}`;
  if (Array.isArray(value)) return value.map(toJson);
  if (typeof value !== 'object') return value;
  const present = Object.entries(value).filter(([, field]) => field !== undefined);
  return Object.fromEntries(present.map(([name, field]) => [name, toJson(field)]));
}

export const fromJson = (text) =>
  JSON.parse(text, (_, value) =>
    typeof value === 'string' && value.startsWith('0x') ? Buffer.from(value.slice(2), 'hex') : value,
  );

function passes(check) {
  try {
    check();
    return true;
  } catch (error) {
    if (error instanceof ProtocolError) return false;
    throw error;
  }
}

export function epochIn({ groupFile, channel, schedule, members }) {
  const group = openGroup(groupFile);
  return epochOf(scopeOf(group, group.channels[channel]), decode(Schedule, schedule), members);
}

export function seatingIn(given, seat) {
  const { scope, schedule } = epochIn(given);
  const view = { scope, schedule, ticket: schedule.tickets[seat], signatures: given.signatures };
  return acceptAsClient({ ...view, ...given.clients[seat] });
}

export const pseudonymsIn = (given, seat) =>
  seatingIn(given, seat).pseudonyms.map(({ pseudonym }) => pseudonym);

export function pairSecretsIn(given, party) {
  const { guards } = given;
  if (party >= guards.length) return seatingIn(given, party - guards.length).pairSecrets;
  return guardPairSecrets({ schedule: epochIn(given).schedule, ...guards[party] }).pairSecrets;
}

/** The layout and history of the last of `rounds`, which begin with the epoch's opening. */
export function lastRoundIn(given) {
  const epoch = epochIn(given);
  const counter = new CellCounter(epoch);
  const rounds = given.rounds.map((bytes) => decode(SignedRound, bytes));
  const layout = rounds.map(({ body }) => counter.place(decode(RoundBody, body).grants)).at(-1);
  const { previous, body } = rounds.at(-1);
  const head = { round: given.firstRound + rounds.length - 1, previous, bodyHash: hashBody(body) };
  return { epoch, layout, history: historyOf(epoch.scope, given.run, head) };
}

function plaintextOf(scope, cells, { kind = 'packet', backlog = 0, payload = [] }) {
  const plaintext = new Uint8Array(plaintextBytes(scope, cells));
  writeSlotHeader(plaintext, { kind, backlog, length: payload.length });
  plaintext.set(payload, 6);
  return plaintext;
}

/** The wake field's unit and each slot's cells, for the last round. */
function spansIn(given, guard) {
  const { epoch, layout } = lastRoundIn(given);
  const secrets = pairSecretsIn(given, guard);
  const generator = new GuardGenerator(
    epoch,
    epoch.members.map((seat) => secrets[given.guards.length + seat]),
  );
  return [
    generator.generate(WAKE, layout.epochRound, 1),
    ...layout.slots.map(({ pseudonym, firstCell, cells }) => generator.generate(pseudonym, firstCell, cells)),
  ];
}

const ofInvitations = {
  invitation({ invitation, seed, scheduleId }) {
    const binding = makeBinding(invitation.groupId, placeOf(invitation), new Identity(seed));
    return {
      text: invitationText(invitation),
      place: binding.place,
      binding: encode(BindingCodec, binding),
      digest: digestToSign(scheduleId, [binding]),
    };
  },
  succession({ groupFile }) {
    const group = openGroup(groupFile);
    return { id: group.id, signers: signersOf(group), spare: group.spare?.key, places: group.places };
  },
};

const ofPrimitives = {
  transcript: ({ label, parts }) => ({
    fullLabel: FULL_LABELS.get(label),
    digest: transcript(label, ...parts),
  }),
  hashToCurve: ({ digest }) => ({ point: hashToPoint(digest), scalar: hashToScalar(digest) }),
  key: ({ purpose, epochId, shared }) => ({ key: keyOf(purpose, { id: epochId }, shared) }),
  stream: ({ key, stream, offset, length }) => ({ bytes: sumStreams([key], stream, offset, length) }),
  masks: ({ keys, history, length }) => ({ bytes: sumMasks(keys, history, length) }),
  traps: ({ key, cellSize, pseudonym, first, count }) => ({
    offsets: trapBytes(key, cellSize, first, count),
    wakeTraps: Array.from({ length: count }, (_, i) => wakeTrap(key, pseudonym, first + i)),
  }),
  slot({ lock, cellSize, pseudonym, firstCell, cells, gamma, trapKey, ...message }) {
    const scope = { lock, cellSize };
    const content = sealSlot(scope, { pseudonym, firstCell }, gamma, plaintextOf(scope, cells, message));
    return { wire: insertTraps(content, trapBytes(trapKey, cellSize, firstCell, cells), cellSize) };
  },
  record: ({ key, round, echo, packet }) => ({ sealed: sealRecord(key, round, { echo, packet }) }),
  tag: ({ keys, pseudonym, cell, history }) => ({
    scalars: keys.map((key) => tagScalar(key, pseudonym, cell)),
    sigma: guardTags(keys, pseudonym, cell, 1),
    base: tagBase(history),
  }),
  signature({ key, digest, signature }) {
    const [native, portable] = [verifySignature, verifyPortably].map((check) =>
      check(key, digest, signature),
    );
    return { valid: native === portable ? native : 'the two implementations differ' };
  },
  knowledgeProof: ({ context, base, key, proof }) => ({ valid: verifyKnowledge(context, base, key, proof) }),
  sharedProof: ({ context, base, key, peer, shared, proof }) => ({
    valid: verifyShared(context, base, key, peer, shared, proof),
  }),
  shuffleProof: ({ context, input, output, proof }) => ({
    valid: verifyShuffle(context, input, output, proof),
  }),
  tagProof: ({ context, proof, ...claim }) => ({ valid: verifyTag(context, claim, proof) }),
  frame: (frame) => ({ bytes: encodeFrame(frame) }),
  upstreamPacket: (packet) => ({ bytes: encode(upstreamCodec, packet) }),
  downstreamPacket: (packet) => ({ bytes: encode(downstreamCodec, packet) }),
  fromClient: (message) => ({ bytes: encode(FromClient, message) }),
  toClient: (message) => ({ bytes: encode(ToClient, message) }),
};

const ofAnEpoch = {
  group({ groupFile }) {
    const group = openGroup(groupFile);
    return { id: group.id, digest: fileDigest(group), channels: group.channels };
  },
  setup(given) {
    const { id, scope, schedule } = epochIn(given);
    for (const ticket of schedule.tickets)
      checkTicket({ scope, ticket, count: given.clients[0].shuffleSecrets.length });
    checkChain(scope, schedule, decode(Chain, given.chain));
    const pseudonyms = given.clients.map((_, seat) => pseudonymsIn(given, seat));
    return { scope: scope.id, scheduleId: scheduleId(scope, schedule), epochId: id, pseudonyms };
  },
  round(given) {
    const { history, signed } = signRound(
      epochIn(given).scope,
      given.run,
      given,
      new Identity(given.relay.seed),
      given.authenticatorKeys,
    );
    const datagrams = cutIntoDatagrams(given.run, given.round, signed, given.datagramSize);
    return { history, signed, datagrams, withParity: withParity(datagrams, 2) };
  },
  answer(given) {
    const { epoch, layout, history } = lastRoundIn(given);
    const { pseudonyms, pairSecrets } = seatingIn(given, given.seat);
    const numbers = pseudonyms.map(({ pseudonym }) => pseudonym);
    const guards = given.guards.length;
    const secrets = {
      withGuards: pairSecrets.slice(0, guards),
      withMembers: epoch.members
        .filter((seat) => seat !== given.seat)
        .map((seat) => pairSecrets[guards + seat]),
      withTrapKey: pseudonyms.map(({ trapSecret }) => trapSecret),
    };
    const generator = new ClientGenerator(epoch, numbers, secrets, () => Uint8Array.from(given.random));
    const sealing = sealingOf(layout, numbers);
    const { answer } = generator.generate(layout, history, {
      sealing,
      plaintexts: sealing.sealed.map(({ slot, own }) =>
        plaintextOf(epoch.scope, slot.cells, given.contents[own] ?? {}),
      ),
      wake: given.contents.map(({ wake }) => wake),
    });
    return { answer };
  },
  pads(given) {
    const spans = encode(Spans, spansIn(given, given.guard));
    const signature = new Identity(given.guards[given.guard].seed).sign(batchDigest(epochIn(given), spans));
    return { spans, signature };
  },
  decode(given) {
    const { epoch, layout, history } = lastRoundIn(given);
    const batches = given.guards.map((_, guard) => spansIn(given, guard));
    const sum = new Uint8Array(layout.tagsStart);
    for (const spans of batches) addAnswer(sum, Buffer.concat(spans.map(({ pads }) => pads)));
    for (const answer of given.answers) addAnswer(sum, answer);
    const seatings = given.clients.flatMap((_, seat) => seatingIn(given, seat).pseudonyms);
    seatings.sort((a, b) => a.pseudonym - b.pseudonym);
    const revealer = new Revealer(
      epoch,
      seatings.map(({ trapSecret }) => trapSecret),
    );
    const slots = layout.slots.map((slot, i) => {
      const sigmas = () => batches.map((spans) => spans[i + 1].sigmas.subarray(0, 32));
      const { plaintext } = revealer.revealSlot(sum, slot, {
        history,
        slot,
        sigmas,
        answers: () => given.answers,
      });
      const { kind, backlog, payload } = readSlot(plaintext);
      return { pseudonym: slot.pseudonym, kind, backlog, payload };
    });
    return { awake: revealer.revealWakeField(sum, layout).map(({ pseudonym }) => pseudonym), slots };
  },
  warrant: (given) => ({
    valid: passes(() => checkWarrant({ epoch: epochIn(given), warrant: decode(Warrant, given.warrant) })),
  }),
  statement(given) {
    const [epoch, { question }] = [epochIn(given), given];
    const statement = testify({ epoch, question, pairSecrets: pairSecretsIn(given, question.party) });
    const { seed } = [...given.guards, ...given.clients][question.party];
    return { signed: encode(Signed, signStatement(epoch, statement, new Identity(seed))) };
  },
  soundness(given) {
    const [epoch, signed] = [epochIn(given), decode(Signed, given.signed)];
    checkSigned(epoch, signed);
    return { sound: isSound({ epoch, ...signed }) };
  },
  reveal(given) {
    const statements = [decode(Signed, given.signed)];
    const lie = findLie({ epoch: epochIn(given), reveal: decode(Reveal, given.reveal), statements });
    return { refuted: lie !== undefined };
  },
  evidence(given) {
    const { accused, basis } = checkEvidence(given.evidence);
    return { accused, basis };
  },
};

export const KINDS = { ...ofPrimitives, ...ofInvitations, ...ofAnEpoch };
