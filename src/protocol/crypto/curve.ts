/**
 * The group ristretto255, on encoded values. Each point and scalar has exactly one accepted encoding, so equal
 * bytes mean equal values, and results do not depend on the backend.
 *
 * What a peer sent goes through `isKey` or `isScalar` first. Arithmetic on anything else is a bug, and throws.
 */
import type { Random } from '../host/host.js';
import { at, equal, erase, isZero } from '../wire/bytes.js';
import type { CurveBackend } from './curve-backend.js';
import { nobleCurve } from './curve-noble.js';
import { loadSodiumCurve } from './curve-sodium.js';
import { asSecret, type Secret } from './secrets.js';
import { transcript } from './transcript.js';

/** 32 bytes, as in RFC 9496. The identity is all zeros. */
export type Point = Uint8Array;
/** 32 little-endian bytes, below the group's order. */
export type Scalar = Uint8Array;

const POINT_BYTES = 32;
export const SCALAR_BYTES = 32;
/** This many uniform bytes reduce to a scalar with no measurable bias. */
export const WIDE_BYTES = 64;

const fromHex = (hex: string): Uint8Array => new Uint8Array(Buffer.from(hex, 'hex'));

export const BASE: Point = fromHex('e2f2ae0a6abc4e71a884a961c500515f58e30b6aa582dd8db6a65945e08d2d76');
const ORDER = fromHex('edd3f55c1a631258d69cf7a2def9de1400000000000000000000000000000010');
const ZERO: Scalar = new Uint8Array(SCALAR_BYTES);

let backend = nobleCurve;
let loading: Promise<void> | undefined;

/** Moves this thread's arithmetic to libsodium, where that can be loaded. Never rejects. */
export function loadFastCurve(): Promise<void> {
  return (loading ??= loadSodiumCurve().then((fast) => {
    backend = fast ?? backend;
  }));
}

export const curveLibrary = (): CurveBackend['name'] => backend.name;

export function isScalar(bytes: Uint8Array): boolean {
  if (bytes.length !== SCALAR_BYTES) return false;
  // Subtracting the order borrows exactly if the value is below it. No branch depends on the value.
  let borrow = 0;
  for (let i = 0; i < SCALAR_BYTES; i++) borrow = (at(bytes, i) - at(ORDER, i) - borrow) >>> 31;
  return borrow === 1;
}

const fits = (point: Uint8Array): boolean => point.length === POINT_BYTES;

/** Whether these bytes are the encoding of a point other than the identity. */
export const isKey = (bytes: Uint8Array): boolean => fits(bytes) && !isZero(bytes) && backend.isPoint(bytes);

function checked(scalar: Scalar): Scalar {
  if (!isScalar(scalar)) throw new RangeError('not a scalar');
  return scalar;
}

function pointFrom(operands: readonly Point[], compute: () => Point | undefined): Point {
  const point = operands.every(fits) ? compute() : undefined;
  if (!point) throw new RangeError('not a point');
  return point;
}

export function multiply(scalar: Scalar, point: Point): Point {
  if (equal(point, BASE)) return backend.multiplyBase(checked(scalar));
  return pointFrom([point], () => backend.multiply(checked(scalar), point));
}

/** The Diffie-Hellman value of a private key and a public one. */
export const sharedSecret = (own: Scalar, other: Point): Secret => asSecret(multiply(own, other));

export const sum = (points: readonly Point[]): Point => pointFrom(points, () => backend.sum(points));

export const add = (a: Point, b: Point): Point => sum([a, b]);

export const subtract = (a: Point, b: Point): Point => pointFrom([a, b], () => backend.subtract(a, b));

/** The sum, or undefined unless every term is a key. Cheaper than `isKey` on each and then `sum`. */
export const sumOfKeys = (terms: readonly Uint8Array[]): Point | undefined =>
  terms.every((term) => fits(term) && !isZero(term)) ? backend.sum(terms) : undefined;

/** The sum of `scalars[i]·points[i]`. */
export function combine(scalars: readonly Scalar[], points: readonly Point[]): Point {
  if (scalars.length !== points.length) throw new RangeError('scalars and points differ in number');
  return sum(points.map((point, i) => multiply(at(scalars, i), point)));
}

/** Like `combine`, but faster and in variable time. Use it only where the scalars are public. */
export function combinePublic(scalars: readonly Scalar[], points: readonly Point[]): Point {
  if (!backend.combinePublic || scalars.length !== points.length) return combine(scalars, points);
  return pointFrom(points, () => backend.combinePublic?.(scalars.map(checked), points));
}

export const addScalars = (a: Scalar, b: Scalar): Scalar => backend.addScalars(checked(a), checked(b));

export const subtractScalars = (a: Scalar, b: Scalar): Scalar =>
  backend.subtractScalars(checked(a), checked(b));

export const multiplyScalars = (a: Scalar, b: Scalar): Scalar =>
  backend.multiplyScalars(checked(a), checked(b));

export const negateScalar = (scalar: Scalar): Scalar => subtractScalars(ZERO, scalar);

export const sumScalars = (scalars: readonly Scalar[]): Scalar =>
  scalars.reduce(addScalars, new Uint8Array(SCALAR_BYTES));

/** A little-endian number of `WIDE_BYTES`, modulo the group's order. */
export function reduceScalar(wide: Uint8Array): Scalar {
  if (wide.length !== WIDE_BYTES) throw new RangeError(`${wide.length} bytes in place of ${WIDE_BYTES}`);
  return backend.reduce(wide);
}

/** Uniform, and never zero. */
export function randomScalar(random: Random): Scalar {
  for (;;) {
    const wide = random(WIDE_BYTES);
    const scalar = reduceScalar(wide);
    erase(wide);
    if (!isZero(scalar)) return scalar;
  }
}

function widen(label: 'curve/point' | 'curve/scalar', digest: Uint8Array): Uint8Array {
  const wide = new Uint8Array(WIDE_BYTES);
  wide.set(transcript(label, digest, 0));
  wide.set(transcript(label, digest, 1), WIDE_BYTES / 2);
  return wide;
}

/** Hash to group: nobody knows the discrete logarithm of the result, to any base. */
export const hashToPoint = (digest: Uint8Array): Point => backend.derivePoint(widen('curve/point', digest));

export const hashToScalar = (digest: Uint8Array): Scalar => backend.reduce(widen('curve/scalar', digest));
