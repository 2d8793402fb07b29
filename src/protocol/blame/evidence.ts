/**
 * The record that ends Protocols 4 and 6, which the relay sends to everyone: a verdict. Also the proof that the
 * relay equivocated (R13). Each holds all that is needed to check it offline, the signed group file included, and
 * every byte of it is covered by a signature.
 */
import { verifySignature, type Identity } from '../crypto/identity.js';
import { transcript } from '../crypto/transcript.js';
import { lockOf } from '../dcnet/lock/lock.js';
import { sigmaMatches } from '../dcnet/lock/tag-math.js';
import { SIGMA_BYTES } from '../dcnet/lock/tags.js';
import { batchDigest, SpanBytes, Spans, unitBytes } from '../dcnet/pads.js';
import { forked, Head, isSigned, RunId } from '../dcnet/round.js';
import { openGroup } from '../group/file.js';
import { MAX_GROUP_FILE_BYTES, type Binding, type Group } from '../group/group.js';
import { BindingCodec, checkBinding, withBindings } from '../invitation/binding.js';
import { checkShape, epochOf, Members, Schedule, scheduleId, type Epoch } from '../setup/schedule.js';
import { scopeOf } from '../setup/scope.js';
import { at, bitAt, equal } from '../wire/bytes.js';
import { blob, bytes64, decode, encode, oneOf, rest, struct, u8, union, type Value } from '../wire/codec.js';
import { demand } from '../wire/errors.js';
import { FirstSchedule, firstScheduleId } from './first-schedule.js';
import { checkSigned, findLie, isGuard, isSound, keysOf, PartyNumber, Reveal } from './statement.js';
import { Signed, statedParity, type Statement } from './statement.js';

export const Batch = struct({ spans: SpanBytes, signature: bytes64 });
export type Batch = Value<typeof Batch>;

/**
 * Why a party is convicted. `silence`: it did not comply (steps 2, 5, 7 and 9). `answer` and `batch`: its
 * statement differs from what it sent, as a client or as a guard (steps 3 and 8). `unsound`: its statement is
 * malformed or its proof fails (step 8). `pair`: a revealed secret refutes it (steps 6 and 10).
 */
export const Finding = union({
  silence: [1, { party: PartyNumber, owed: oneOf('statement', 'secret') }],
  answer: [2, { signed: Signed }],
  unsound: [3, { signed: Signed }],
  batch: [4, { signed: Signed, batch: Batch }],
  pair: [5, { signed: Signed, reveal: Reveal }],
});
export type Finding = Value<typeof Finding>;

const ruling = { members: Members, finding: Finding };
const equivocation = { run: RunId, first: Head, second: Head };

const Case = union({
  verdict: [1, { verdict: struct({ schedule: Schedule, ...ruling }), signature: bytes64 }],
  equivocation: [2, equivocation],
});
const FirstCase = union({
  verdict: [1, { verdict: struct({ schedule: FirstSchedule, ...ruling }), signature: bytes64 }],
  equivocation: [2, equivocation],
});

const Versioned = struct({ version: u8, body: rest });
const preamble = { group: blob(MAX_GROUP_FILE_BYTES), channel: u8 };
export const Evidence = struct({ ...preamble, case: Case });
const BoundEvidence = struct({ ...preamble, case: Case, binding: BindingCodec });
const FirstEvidence = struct({ ...preamble, case: FirstCase });

/** Version 1 has another layout of the schedule, and histories that cover the whole scope, guards included. */
const WRITTEN_VERSION = 2;
/** Adds the binding of an accused client whose key the group file does not hold. It is written only for such a one. */
const BOUND_VERSION = 3;

export interface Conviction {
  readonly accused: string;
  readonly key: Uint8Array;
  readonly role: 'relay' | 'guard' | 'client';
  readonly basis: 'proof' | 'word';
  readonly why: string;
  readonly group: string;
  readonly groupId: Uint8Array;
  readonly serial: number;
  readonly administrator: Uint8Array;
  /** The key has the accused's name only by an invitation, which somebody else may have read. */
  readonly invited?: true;
}

const WHY = {
  statement: 'it gave no valid statement when a disruption was traced',
  secret: 'it kept a pair secret back when a disruption was traced',
  answer: 'its statement does not match the answer that it sent',
  unsound: 'it signed a statement that is malformed or whose proof fails',
  batch: 'its statement contradicts the cover data that it signed',
  pair: 'a revealed pair secret shows that it signed a false statement',
  equivocation: 'it signed two histories for one round',
};

function pack(group: Group, channel: number, content: Value<typeof Case>, binding?: Binding): Uint8Array {
  const fields = { group: group.signed, channel, case: content };
  return binding
    ? encode(Versioned, { version: BOUND_VERSION, body: encode(BoundEvidence, { ...fields, binding }) })
    : encode(Versioned, { version: WRITTEN_VERSION, body: encode(Evidence, fields) });
}

const bindingOf = (group: Group, key: Uint8Array): Binding | undefined =>
  group.clients.find((client) => equal(client.key, key))?.binding;

const verdictDigest = (group: Group, epoch: Epoch, finding: Finding): Uint8Array =>
  transcript('verdict', epoch.id, group.signed, encode(Finding, finding));

export function makeVerdict(
  group: Group,
  channel: number,
  epoch: Epoch,
  finding: Finding,
  relay: Identity,
): Uint8Array {
  const verdict = { schedule: epoch.schedule, members: epoch.members, finding };
  const signature = relay.sign(verdictDigest(group, epoch, finding));
  const ticket = epoch.schedule.tickets[accusedIn(finding) - epoch.scope.guards.length];
  const binding = ticket && bindingOf(group, ticket.identity);
  return pack(group, channel, { type: 'verdict', verdict, signature }, binding);
}

export const makeEquivocation = (
  group: Group,
  channel: number,
  run: Uint8Array,
  first: Head,
  second: Head,
): Uint8Array => pack(group, channel, { type: 'equivocation', run, first, second });

/**
 * Whether a guard's well-formed statement differs from what it signed: its pads (Protocol 4, step 3) or its σ
 * (Protocol 6, step 8).
 */
export function contradictsBatch(view: { epoch: Epoch; statement: Statement; batch: Batch }): boolean {
  const { epoch, statement, batch } = view;
  const { stream, index, bit } = statement.position;
  const unit = unitBytes(epoch, stream);
  const span = decode(Spans, batch.spans).find(
    (span) => span.stream === stream && index >= span.first && index < span.first + span.pads.length / unit,
  );
  if (!span) return false;
  const place = index - span.first;
  if (statement.about === 'bit') {
    return bitAt(span.pads.subarray(place * unit, (place + 1) * unit), bit) !== statedParity(statement);
  }
  const sigma = span.sigmas.subarray(place * SIGMA_BYTES, (place + 1) * SIGMA_BYTES);
  return lockOf(epoch.scope).tagged && !sigmaMatches(sigma, statement.values);
}

function holds(epoch: Epoch, finding: Exclude<Finding, { type: 'silence' }>): boolean {
  const { signed } = finding;
  const { statement } = signed;
  switch (finding.type) {
    case 'answer':
      // Answers are not signed, so nobody else can check this finding. `summarise` marks it as the relay's word.
      return true;
    case 'unsound':
      return !isSound({ epoch, statement });
    case 'batch': {
      const { batch } = finding;
      const { identity } = keysOf(epoch, statement.party);
      const own = verifySignature(identity, batchDigest(epoch, batch.spans), batch.signature);
      return own && isGuard(epoch, statement.party) && contradictsBatch({ epoch, statement, batch });
    }
    case 'pair':
      return findLie({ epoch, reveal: finding.reveal, statements: [signed] }) !== undefined;
  }
}

const accusedIn = (finding: Finding): number =>
  finding.type === 'silence' ? finding.party : finding.signed.statement.party;

function convictionOf(group: Group, key: Uint8Array, basis: Conviction['basis'], why: string): Conviction {
  const named = [group.relay, ...group.guards, ...group.clients];
  const place = named.findIndex((party) => equal(party.key, key));
  demand(place >= 0, 'invalid', 'the accused is not in the group');
  const role = place === 0 ? 'relay' : place <= group.guards.length ? 'guard' : 'client';
  const { id: groupId, serial, administrator } = group;
  return {
    accused: at(named, place).name,
    key,
    role,
    basis,
    why,
    group: group.name,
    groupId,
    serial,
    administrator,
    ...(bindingOf(group, key) && { invited: true }),
  };
}

/** Describes a finding, without checking it. */
export function summarise(group: Group, epoch: Epoch, finding: Finding): Conviction {
  const basis = finding.type === 'silence' || finding.type === 'answer' ? 'word' : 'proof';
  const why = WHY[finding.type === 'silence' ? finding.owed : finding.type];
  return convictionOf(group, keysOf(epoch, accusedIn(finding)).identity, basis, why);
}

/** Checks a verdict or a proof of equivocation. Every node runs this on receipt, as does `prifi verify`. */
export function checkEvidence(bytes: Uint8Array): Conviction {
  const { version, body } = decode(Versioned, bytes);
  demand(
    version >= 1 && version <= BOUND_VERSION,
    'unsupported',
    `evidence of version ${version} needs a newer PriFi`,
  );
  if (version !== BOUND_VERSION) {
    const evidence = decode(version === 1 ? FirstEvidence : Evidence, body);
    return judge(version, openGroup(evidence.group), evidence);
  }
  const evidence = decode(BoundEvidence, body);
  const file = openGroup(evidence.group);
  checkBinding(file.id, evidence.binding);
  const conviction = judge(version, withBindings(file, [evidence.binding]), evidence);
  demand(conviction.invited, 'invalid', 'the binding is not that of the accused');
  return conviction;
}

function judge(
  version: number,
  group: Group,
  evidence: Value<typeof Evidence | typeof FirstEvidence>,
): Conviction {
  const channel = group.channels[evidence.channel];
  demand(channel, 'invalid', 'the evidence names no channel of its group');
  const scope = scopeOf(group, channel);

  if (evidence.case.type === 'equivocation') {
    const { run, first, second } = evidence.case;
    const under = version === 1 ? { ...scope, historyId: scope.id } : scope;
    demand(isSigned(under, run, first) && isSigned(under, run, second), 'invalid', 'a history is not signed');
    demand(forked(under, run, first, second), 'invalid', 'the two histories do not conflict');
    return convictionOf(group, scope.relay, 'proof', WHY.equivocation);
  }

  const { schedule, members, finding } = evidence.case.verdict;
  const epoch = epochOf(
    scope,
    schedule,
    members,
    (version === 1 ? firstScheduleId : scheduleId)(scope, schedule),
  );
  const signed = verifySignature(scope.relay, verdictDigest(group, epoch, finding), evidence.case.signature);
  demand(signed, 'invalid', 'the verdict is not signed by the relay');
  checkShape(scope, schedule);
  if (finding.type !== 'silence') {
    // The schedule's signatures need no check: the accused signed the epoch's id, which covers schedule and
    // members.
    checkSigned(epoch, finding.signed);
    demand(holds(epoch, finding), 'invalid', 'the verdict does not follow from its evidence');
  }
  return summarise(group, epoch, finding);
}
