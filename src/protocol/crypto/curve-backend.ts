/**
 * What a library must supply to `curve`. Every backend gives the same bytes for the same input, in memory of
 * their own. `curve` has checked lengths and that scalars are reduced; only a backend can tell whether 32
 * bytes encode a point, and it answers undefined when they do not. Zero and the identity are ordinary values.
 */

type Bytes = Uint8Array;

export interface CurveBackend {
  readonly name: 'noble' | 'libsodium';
  isPoint(point: Bytes): boolean;
  multiplyBase(scalar: Bytes): Bytes;
  multiply(scalar: Bytes, point: Bytes): Bytes | undefined;
  sum(points: readonly Bytes[]): Bytes | undefined;
  subtract(a: Bytes, b: Bytes): Bytes | undefined;
  /** A sum of products by a method whose time depends on the scalars, if the library has a faster one. */
  combinePublic?(scalars: readonly Bytes[], points: readonly Bytes[]): Bytes | undefined;
  /** The element derivation of RFC 9496, from 64 bytes. */
  derivePoint(wide: Bytes): Bytes;
  /** 64 little-endian bytes modulo the group's order. */
  reduce(wide: Bytes): Bytes;
  addScalars(a: Bytes, b: Bytes): Bytes;
  subtractScalars(a: Bytes, b: Bytes): Bytes;
  multiplyScalars(a: Bytes, b: Bytes): Bytes;
}
