/** Signatures on which Ed25519 libraries are known to differ, made with plain curve arithmetic. */
import { createHash } from 'node:crypto';
import { ed25519, ED25519_TORSION_SUBGROUP } from '@noble/curves/ed25519.js';
import { bytesToNumberLE, numberToBytesLE } from '@noble/curves/utils.js';

const { Point } = ed25519;
const [P, L] = [Point.Fp.ORDER, Point.Fn.ORDER];
const bytes = (number) => numberToBytesLE(number, 32);
const times = (scalar, point) => point.multiplyUnsafe(scalar % L);

const SMALL = ED25519_TORSION_SUBGROUP.map((hex) => Point.fromHex(hex));
const OF_ORDER_8 = SMALL.find((point) => !times(4n, point).is0());
const [SECRET, NONCE] = [0x1234567890abcdefn, 0xfedcba0987654321n];

/** The points a·G + `keyPart` and r·G + `noncePart`, with S = r + h·a, on the first digest that `wanted` takes. */
function signed({ a = SECRET, r = NONCE, keyPart = Point.ZERO, noncePart = Point.ZERO, ...rest }) {
  const key = rest.key ?? times(a, Point.BASE).add(keyPart).toBytes();
  const nonce = rest.nonce ?? times(r, Point.BASE).add(noncePart).toBytes();
  for (let count = 0n; ; count++) {
    const digest = bytes(count);
    const h = bytesToNumberLE(createHash('sha512').update(nonce).update(key).update(digest).digest()) % L;
    const exact = times(h, keyPart).add(noncePart).is0();
    if (exact !== (rest.exact ?? true)) continue;
    const s = ((r + h * a) % L) + (rest.excess ?? 0n);
    return { key, digest, signature: Uint8Array.of(...nonce, ...bytes(s)) };
  }
}

const SIGN = 2n ** 255n;
/** Other spellings of points of small order: y + p for y, or a sign on x = 0. */
const MISSPELT = [
  [P + 1n, Point.ZERO],
  [P + 1n + SIGN, Point.ZERO],
  [1n + SIGN, Point.ZERO],
  [P - 1n + SIGN, Point.fromBytes(bytes(P - 1n))],
  [P, Point.fromBytes(bytes(0n))],
  [P + SIGN, Point.fromBytes(bytes(SIGN))],
];

export const signatureCases = () =>
  [
    ['an ordinary signature', true, {}],
    ['S + ℓ', false, { excess: L }],
    ['S + 8ℓ', false, { excess: 8n * L }],
    ['S + 1', false, { excess: 1n }],
    ...SMALL.map((keyPart, i) => [`key of small order ${i}`, false, { a: 0n, keyPart }]),
    ...SMALL.map((noncePart, i) => [
      `R of small order ${i}`,
      false,
      { r: 0n, noncePart, keyPart: OF_ORDER_8 },
    ]),
    ...MISSPELT.map(([y, keyPart], i) => [
      `non-canonical key ${i}`,
      false,
      { a: 0n, keyPart, key: bytes(y) },
    ]),
    ['non-canonical R', false, { r: 0n, nonce: bytes(P + 1n) }],
    ['a key that is no point', false, { key: bytes(2n) }],
    ['an R that is no point', false, { nonce: bytes(2n) }],
    ['key of mixed order, exact equation', true, { keyPart: OF_ORDER_8 }],
    ['key and R of mixed order, exact equation', true, { keyPart: OF_ORDER_8, noncePart: OF_ORDER_8 }],
    ['key of mixed order, equation only with the cofactor', false, { keyPart: OF_ORDER_8, exact: false }],
    ...SMALL.filter((point) => !point.is0()).map((noncePart, i) => [
      `R of mixed order ${i}, equation only with the cofactor`,
      false,
      { noncePart, exact: false },
    ]),
  ].map(([name, valid, recipe]) => ({ name, ...signed(recipe), valid }));
