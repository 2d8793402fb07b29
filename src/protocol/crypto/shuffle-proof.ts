/**
 * Protocol 1, step 4: what makes the shuffle verifiable. The paper cites Neff's proof instead.
 *
 * The Terelius–Wikström proof of shuffle, with its re-encryption clause replaced by one for a common scalar. It
 * verifies only if the output is the input times one non-zero scalar, keys in some order, and it reveals neither
 * scalar nor order. The symbols are those of docs/cryptography.md.
 *
 * The prover commits to a permutation, is given a weight `u` for each input, and shows that it knows weights `u'`
 * for the outputs that are the committed rearrangement of `u` (clauses 1 and 3), have the same product (the
 * chain, and clause 2), and make the two weighted sums differ by the scalar of the bases (clause 4).
 */
import type { Random } from '../host/host.js';
import { at, equal, erase } from '../wire/bytes.js';
import {
  add,
  BASE,
  combine,
  combinePublic,
  hashToPoint,
  hashToScalar,
  isKey,
  isScalar,
  multiply,
  multiplyScalars,
  negateScalar,
  subtract,
  sum,
  sumScalars,
  type Point,
  type Scalar,
} from './curve.js';
import {
  challengeFor,
  impliedCommitment,
  isContext,
  joinFields,
  noncesFor,
  respond,
  splitFields,
} from './proofs.js';
import type { Mix, ShuffleSecret } from './shuffle.js';
import { transcript } from './transcript.js';

const pointCount = (n: number): number => 3 * n + 5;
const scalarCount = (n: number): number => 2 * n + 4;

export const shuffleProofBytes = (n: number): number => 32 * (pointCount(n) + scalarCount(n));

const knownGenerators: Point[] = [];

/** `H` starts the chain, and `Hs[i]` stands for output `i`. */
function generators(n: number): { H: Point; Hs: Point[] } {
  while (knownGenerators.length <= n) {
    knownGenerators.push(hashToPoint(transcript('shuffle/generator', knownGenerators.length)));
  }
  return { H: at(knownGenerators, 0), Hs: knownGenerators.slice(1, n + 1) };
}

const statementOf = (context: Uint8Array, input: Mix, output: Mix): Uint8Array =>
  transcript('shuffle/statement', context, input.base, ...input.keys, output.base, ...output.keys);

function weightsFor(statement: Uint8Array, C: readonly Point[]): Scalar[] {
  const seed = transcript('shuffle/permutation', statement, ...C);
  return C.map((_, j) => hashToScalar(transcript('shuffle/weight', seed, j)));
}

export function proveShuffle(
  context: Uint8Array,
  input: Mix,
  output: Mix,
  secret: ShuffleSecret,
  random: Random,
): Uint8Array {
  const n = input.keys.length;
  const { H, Hs } = generators(n);
  const statement = statementOf(context, input, output);
  const nonce = noncesFor(statement, secret.scalar, random);
  const nonces = (): Scalar[] => Array.from({ length: n }, nonce);

  const r = nonces();
  const C = new Array<Point>(n);
  secret.permutation.forEach((j, i) => (C[j] = add(multiply(at(r, j), BASE), at(Hs, i))));
  const u = weightsFor(statement, C);
  const uPrime = Array.from(secret.permutation, (j) => at(u, j));

  const rHat = nonces();
  const chain = [H];
  uPrime.forEach((weight, i) => chain.push(combine([at(rHat, i), weight], [BASE, at(chain, i)])));

  const [w1, w2, w3, w4] = [nonce(), nonce(), nonce(), nonce()];
  const [wHat, wPrime] = [nonces(), nonces()];
  const points = [
    ...C,
    ...chain.slice(1),
    ...wHat.map((w, i) => combine([w, at(wPrime, i)], [BASE, at(chain, i)])),
    multiply(w1, BASE),
    multiply(w2, BASE),
    combine([w3, ...wPrime], [BASE, ...Hs]),
    multiply(w4, input.base),
    combine([negateScalar(w4), ...wPrime], [combinePublic(u, input.keys), ...output.keys]),
  ];
  const e = challengeFor(statement, points);

  // The total blinding factors (multiples of BASE) in the sum of C, the chain's last link and the weighted sum of
  // C.
  const r1 = sumScalars(r);
  const r2 = rHat.reduce((carried, own, i) => respond(own, at(uPrime, i), carried));
  const r3 = sumScalars(r.map((own, j) => multiplyScalars(own, at(u, j))));
  const proof = joinFields([
    ...points,
    ...wHat.map((w, i) => respond(w, e, at(rHat, i))),
    ...wPrime.map((w, i) => respond(w, e, at(uPrime, i))),
    respond(w1, e, r1),
    respond(w2, e, r2),
    respond(w3, e, r3),
    respond(w4, e, secret.scalar),
  ]);
  erase(...r, ...rHat, ...wHat, ...wPrime, w1, w2, w3, w4, r1, r2, r3);
  return proof;
}

const holdsKeys = (mix: Mix): boolean => isKey(mix.base) && mix.keys.every(isKey);

export function verifyShuffle(context: Uint8Array, input: Mix, output: Mix, proof: Uint8Array): boolean {
  const n = input.keys.length;
  if (n === 0 || output.keys.length !== n || proof.length !== shuffleProofBytes(n)) return false;
  if (!isContext(context) || !holdsKeys(input) || !holdsKeys(output)) return false;
  const fields = splitFields(proof);
  const [points, scalars] = [fields.slice(0, pointCount(n)), fields.slice(pointCount(n))];
  if (!points.every(isKey) || !scalars.every(isScalar)) return false;

  const many = (): Uint8Array[] => fields.splice(0, n);
  const one = (): Uint8Array => at(fields.splice(0, 1), 0);
  const [C, links, tHat] = [many(), many(), many()];
  const [t1, t2, t3, t4a, t4b] = [one(), one(), one(), one(), one()];
  const [sHat, sPrime] = [many(), many()];
  const [s1, s2, s3, s4] = [one(), one(), one(), one()];

  const { H, Hs } = generators(n);
  const statement = statementOf(context, input, output);
  const u = weightsFor(statement, C);
  const e = challengeFor(statement, points);
  const minusE = negateScalar(e);
  const chain = [H, ...links];
  const sumBlinding = subtract(sum(C), sum(Hs));
  const chainBlinding = subtract(at(chain, n), multiply(u.reduce(multiplyScalars), H));
  const fitsLink = (t: Point, i: number): boolean =>
    equal(t, combinePublic([at(sHat, i), at(sPrime, i), minusE], [BASE, at(chain, i), at(links, i)]));

  return (
    equal(t1, impliedCommitment([BASE, sumBlinding], e, s1)) &&
    equal(t2, impliedCommitment([BASE, chainBlinding], e, s2)) &&
    equal(t4a, impliedCommitment([input.base, output.base], e, s4)) &&
    equal(
      t4b,
      combinePublic([negateScalar(s4), ...sPrime], [combinePublic(u, input.keys), ...output.keys]),
    ) &&
    equal(t3, combinePublic([s3, minusE, ...sPrime], [BASE, combinePublic(u, C), ...Hs])) &&
    tHat.every(fitsLink)
  );
}
