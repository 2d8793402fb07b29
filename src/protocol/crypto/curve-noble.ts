/** ristretto255 in plain JavaScript. It is always there, and is the reference for the faster backend. */
import { mulAddUnsafe, pippenger } from '@noble/curves/abstract/curve.js';
import { ristretto255, ristretto255_hasher } from '@noble/curves/ed25519.js';
import { bytesToNumberLE as toNumber } from '@noble/curves/utils.js';
import type { CurveBackend } from './curve-backend.js';

const { Point } = ristretto255;
const { Fn } = Point;
type Element = typeof Point.BASE;

/** From this many points on, Pippenger's bucket method is faster than building a table for each point. */
const MANY = 256;

function parse(bytes: Uint8Array): Element | undefined {
  try {
    return Point.fromBytes(bytes);
  } catch {
    // The library reports a bad encoding by throwing a plain error.
    return undefined;
  }
}

function parseAll(points: readonly Uint8Array[]): Element[] | undefined {
  const elements = points.map(parse);
  return elements.every((element) => element !== undefined) ? elements : undefined;
}

function times(scalar: Uint8Array, element: Element): Uint8Array {
  const factor = toNumber(scalar);
  // The library refuses a factor of zero.
  return (factor === 0n ? Point.ZERO : element.multiply(factor)).toBytes();
}

export const nobleCurve: CurveBackend = {
  name: 'noble',
  isPoint: (point) => parse(point) !== undefined,
  multiplyBase: (scalar) => times(scalar, Point.BASE),
  multiply(scalar, point) {
    const element = parse(point);
    return element && times(scalar, element);
  },
  sum: (points) =>
    parseAll(points)
      ?.reduce((total, element) => total.add(element), Point.ZERO)
      .toBytes(),
  subtract(a, b) {
    const [left, right] = [parse(a), parse(b)];
    return left && right && left.subtract(right).toBytes();
  },
  combinePublic(scalars, points) {
    const elements = parseAll(points);
    const method = points.length < MANY ? mulAddUnsafe : pippenger;
    return elements && method(Point, elements, scalars.map(toNumber)).toBytes();
  },
  derivePoint(wide) {
    const element = ristretto255_hasher.deriveToCurve?.(wide);
    if (!element) throw new TypeError('this @noble/curves cannot derive ristretto255 elements');
    return element.toBytes();
  },
  reduce: (wide) => Fn.toBytes(Fn.create(toNumber(wide))),
  addScalars: (a, b) => Fn.toBytes(Fn.add(toNumber(a), toNumber(b))),
  subtractScalars: (a, b) => Fn.toBytes(Fn.sub(toNumber(a), toNumber(b))),
  multiplyScalars: (a, b) => Fn.toBytes(Fn.mul(toNumber(a), toNumber(b))),
};
