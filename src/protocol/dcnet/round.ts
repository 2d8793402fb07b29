/**
 * The downstream message, d in Protocol 5. The relay signs each one together with the history before it, and the history runs
 * on through every epoch (R13). So any two signed heads that cannot lie on one chain convict the relay.
 */
import { bulkHash } from '../crypto/bulk-hash.js';
import { verifySignature, type Identity } from '../crypto/identity.js';
import { publicTranscript } from '../crypto/transcript.js';
import { MAX_CLIENTS, MAX_PSEUDONYMS } from '../group/group.js';
import type { Scope } from '../setup/scope.js';
import { EMPTY, equal } from '../wire/bytes.js';
import {
  blob,
  bytes32,
  bytes64,
  fixed,
  flag,
  list,
  oneOf,
  rest,
  struct,
  text,
  optional,
} from '../wire/codec.js';
import { encode, Reader, u16, u32, uint, Writer, type Codec, type Value } from '../wire/codec.js';
import type { Pseudonym, Round } from '../wire/indices.js';
import { MAX_COVER_DESTINATIONS, MAX_ROUND_BYTES } from '../wire/limits.js';
import { AUTHENTICATOR_BYTES, makeAuthenticators } from './authenticator.js';
import { Lateness, RelayTime } from './times.js';

/** Random for each start of the relay, whose rounds then count from 0 again. */
export const RUN_BYTES = 16;
export const RunId = fixed(RUN_BYTES);
export const RoundNumber = uint<Round>(6, 2 ** 47);
export const PseudonymNumber = uint<Pseudonym>(2);

export const Opening = struct({
  schedule: bytes32,
  /** The digest of the group file in force. */
  group: bytes32,
  epoch: u32,
  /** A common restart: nobody resumes. */
  restart: flag,
  /** One for each seat. */
  marks: list(oneOf('absent', 'new', 'continuing'), MAX_CLIENTS),
});
export type Opening = Value<typeof Opening>;

const Grant = struct({ pseudonym: PseudonymNumber, cells: u16 });
export type Grant = Value<typeof Grant>;

const Sealed = blob(MAX_ROUND_BYTES);
const Count = uint(2, MAX_PSEUDONYMS);
const Kind = oneOf('ordinary', 'opening', 'aside');
const Destinations = list(struct({ host: text(255), port: u16 }), MAX_COVER_DESTINATIONS);

const Listing = optional(Lateness);

const Content = struct({
  cutoff: RelayTime,
  release: RelayTime,
  /** The notices of lateness that have reached the relay since it last listed any (R19). */
  lateness: Listing,
  grants: list(Grant, MAX_PSEUDONYMS),
  records: list(struct({ pseudonym: PseudonymNumber, sealed: Sealed }), MAX_PSEUDONYMS),
  /** Recent destinations, for cover requests. */
  destinations: Destinations,
});
export interface RoundBody extends Value<typeof Content> {
  readonly opening: Opening | undefined;
  /** An aside grants nothing and takes no answer. The next round's answer is locked to it, through the history. */
  readonly aside?: true | undefined;
}

/** Reading is spelled out, since every client does it in every round and a `struct` costs more. */
export const RoundBody: Codec<RoundBody> = {
  size: (body) => 1 + (body.opening ? Opening.size(body.opening) : 0) + Content.size(body),
  write(writer, body) {
    Kind.write(writer, body.opening ? 'opening' : body.aside ? 'aside' : 'ordinary');
    if (body.opening) Opening.write(writer, body.opening);
    Content.write(writer, body);
  },
  read(reader) {
    const kind = Kind.read(reader);
    const opening = kind === 'opening' ? Opening.read(reader) : undefined;
    const cutoff = RelayTime.read(reader);
    const release = RelayTime.read(reader);
    const lateness = Listing.read(reader);
    const grants: Grant[] = [];
    for (let left = Count.read(reader); left > 0; left--) {
      grants.push({ pseudonym: reader.uint(2) as Pseudonym, cells: reader.uint(2) });
    }
    const records: RoundBody['records'][number][] = [];
    for (let left = Count.read(reader); left > 0; left--) {
      records.push({ pseudonym: reader.uint(2) as Pseudonym, sealed: Sealed.read(reader) });
    }
    const aside = kind === 'aside' || undefined;
    return {
      opening,
      aside,
      cutoff,
      release,
      lateness,
      grants,
      records,
      destinations: Destinations.read(reader),
    };
  },
};

export const SignedRound = struct({
  previous: bytes32,
  signature: bytes64,
  /** None, or one for each member in the order of their seats. They lie outside the history. */
  authenticators: blob(AUTHENTICATOR_BYTES * MAX_CLIENTS),
  body: rest,
});

/** Where its fields lie. Clients read them in place, since they do so in every round. */
export const SIGNATURE_START = 32;
export const SIGNATURE_END = 96;
export const AUTHENTICATORS_START = 98;

/** Beyond the end of `signed` if that is cut short. */
export const bodyStartOf = (signed: Uint8Array): number =>
  AUTHENTICATORS_START + 256 * (signed[SIGNATURE_END] ?? 0) + (signed[SIGNATURE_END + 1] ?? 0);

const OPENING = encode(Kind, 'opening')[0];

/** Reads an encoded body that may be forged, so it never throws. Undefined also if the body is cut short. */
export function cutoffUnlessOpening(body: Uint8Array): number | undefined {
  const reader = new Reader(body);
  if (body.length <= RelayTime.size(0) || reader.uint(1) === OPENING) return undefined;
  return RelayTime.read(reader);
}

/** All that is needed to check the relay's signature on a round. */
export const Head = struct({ round: RoundNumber, previous: bytes32, bodyHash: bytes32, signature: bytes64 });
export type Head = Value<typeof Head>;

/** Evidence holds this digest and never the body, so evidence from versions with another hash is checked alike. */
export const hashBody = bulkHash;

/** The history after this round, which is also what the relay signs. */
export const historyOf = (scope: Scope, run: Uint8Array, head: Omit<Head, 'signature'>): Uint8Array =>
  publicTranscript('history', scope.historyId, run, head.round, head.previous, head.bodyHash);

/**
 * Makes a `SignedRound`, with an authenticator under each of `keys` if there is room for them. The body is encoded in
 * its place, since a download would feel one more copy.
 */
export function signRound(
  scope: Scope,
  run: Uint8Array,
  { round, previous, body }: { round: Round; previous: Uint8Array; body: RoundBody },
  relay: Identity,
  keys: readonly Uint8Array[] = [],
): { history: Uint8Array; signed: Uint8Array } {
  const size = RoundBody.size(body);
  const start = AUTHENTICATORS_START + AUTHENTICATOR_BYTES * keys.length;
  if (keys.length > 0 && start + size > MAX_ROUND_BYTES)
    return signRound(scope, run, { round, previous, body }, relay);
  const signed = Buffer.allocUnsafe(start + size);
  const encoded = signed.subarray(start);
  RoundBody.write(new Writer(encoded), body);
  const history = historyOf(scope, run, { round, previous, bodyHash: hashBody(encoded) });
  const signature = relay.sign(history);
  const authenticators = makeAuthenticators(keys, history, signature);
  SignedRound.write(new Writer(signed), { previous, signature, authenticators, body: EMPTY });
  return { history, signed };
}

export const isSigned = (scope: Scope, run: Uint8Array, head: Head): boolean =>
  verifySignature(scope.relay, historyOf(scope, run, head), head.signature);

/** Whether these heads name two histories for the round of the first. */
export function forked(scope: Scope, run: Uint8Array, first: Head, second: Head): boolean {
  const history = historyOf(scope, run, first);
  if (second.round === first.round) return !equal(history, historyOf(scope, run, second));
  return second.round === first.round + 1 && !equal(history, second.previous);
}
