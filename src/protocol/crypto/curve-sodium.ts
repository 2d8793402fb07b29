/**
 * ristretto255 on libsodium's WebAssembly build, which is optional. Operands pass through one scratch area of
 * the module's memory, and that area is zero again when a call returns.
 */
import type { CurveBackend } from './curve-backend.js';

type Unary = (result: number, a: number) => number;
type Binary = (result: number, a: number, b: number) => number;

/** Arguments are addresses. The functions on points return 0 for success; those on scalars cannot fail. */
interface Wasm {
  readonly HEAPU8: Uint8Array;
  readonly _malloc: (size: number) => number;
  readonly _crypto_core_ristretto255_is_valid_point: (point: number) => number;
  readonly _crypto_core_ristretto255_add: Binary;
  readonly _crypto_core_ristretto255_sub: Binary;
  readonly _crypto_core_ristretto255_from_hash: Unary;
  readonly _crypto_core_ristretto255_scalar_reduce: Unary;
  readonly _crypto_core_ristretto255_scalar_add: Binary;
  readonly _crypto_core_ristretto255_scalar_sub: Binary;
  readonly _crypto_core_ristretto255_scalar_mul: Binary;
  readonly _crypto_scalarmult_ristretto255: Binary;
  readonly _crypto_scalarmult_ristretto255_base: Unary;
}

// Imported through a constant, so that TypeScript compiles where this optional package is not installed.
const PACKAGE = 'libsodium-sumo';

function backendOn(wasm: Wasm): CurveBackend {
  // The scratch area: 32 bytes of result, then two operands of 32 bytes or one of 64.
  const result = wasm._malloc(96);
  const [first, second, end] = [result + 32, result + 64, result + 96];

  function call(operation: Binary, a: Uint8Array, b?: Uint8Array): { status: number; bytes: Uint8Array } {
    const heap = wasm.HEAPU8;
    heap.set(a, first);
    if (b) heap.set(b, second);
    const status = operation(result, first, second);
    const bytes = heap.slice(result, first);
    heap.fill(0, result, end);
    return { status, bytes };
  }

  function onPoints(operation: Binary, a: Uint8Array, b: Uint8Array): Uint8Array | undefined {
    const { status, bytes } = call(operation, a, b);
    return status === 0 ? bytes : undefined;
  }

  const validate: Unary = (_, point) => wasm._crypto_core_ristretto255_is_valid_point(point);
  const isPoint = (point: Uint8Array): boolean => call(validate, point).status === 1;

  return {
    name: 'libsodium',
    isPoint,
    multiplyBase: (scalar) => call(wasm._crypto_scalarmult_ristretto255_base, scalar).bytes,
    multiply(scalar, point) {
      const { status, bytes } = call(wasm._crypto_scalarmult_ristretto255, scalar, point);
      // libsodium fails both for an invalid point and for a product that is the identity. Only the first is an
      // error here, so check the point to tell them apart.
      return status === 0 || isPoint(point) ? bytes : undefined;
    },
    sum([head = new Uint8Array(32), ...rest]) {
      if (rest.length === 0) return isPoint(head) ? new Uint8Array(head) : undefined;
      return rest.reduce<Uint8Array | undefined>(
        (total, point) => total && onPoints(wasm._crypto_core_ristretto255_add, total, point),
        head,
      );
    },
    subtract: (a, b) => onPoints(wasm._crypto_core_ristretto255_sub, a, b),
    derivePoint: (wide) => call(wasm._crypto_core_ristretto255_from_hash, wide).bytes,
    reduce: (wide) => call(wasm._crypto_core_ristretto255_scalar_reduce, wide).bytes,
    addScalars: (a, b) => call(wasm._crypto_core_ristretto255_scalar_add, a, b).bytes,
    subtractScalars: (a, b) => call(wasm._crypto_core_ristretto255_scalar_sub, a, b).bytes,
    multiplyScalars: (a, b) => call(wasm._crypto_core_ristretto255_scalar_mul, a, b).bytes,
  };
}

export async function loadSodiumCurve(): Promise<CurveBackend | undefined> {
  try {
    const { default: instantiate } = (await import(PACKAGE)) as { default: () => Promise<Wasm> };
    return backendOn(await instantiate());
  } catch {
    // Not installed, or this Node runs without WebAssembly.
    return undefined;
  }
}
