/**
 * Key material has a type of its own, `Secret`. It prints as redacted, and `eraseSecrets` finds it by that type, so
 * erasing (R3) does not depend on what a field is called. It is still a typed array, which ciphers read in place.
 */
import { inspect } from 'node:util';

declare const brand: unique symbol;

export type Secret<T extends Uint8Array | Uint32Array = Uint8Array> = T & { readonly [brand]: true };
type AnySecret = Secret<Uint8Array | Uint32Array>;

class SecretBytes extends Uint8Array {}
class SecretWords extends Uint32Array {}

for (const { prototype } of [SecretBytes, SecretWords]) {
  for (const method of ['toString', 'toLocaleString', 'toJSON', inspect.custom]) {
    Object.defineProperty(prototype, method, { value: () => '[secret]' });
  }
}

/** Turns this very array into a secret. It makes no copy, since the original would then never be erased. */
export const asSecret = <T extends Uint8Array | Uint32Array>(array: T): Secret<T> =>
  Object.setPrototypeOf(
    array,
    (array.BYTES_PER_ELEMENT === 1 ? SecretBytes : SecretWords).prototype,
  ) as Secret<T>;

const isPlainData = (value: object): boolean =>
  Array.isArray(value) || Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value) === null;

/** Searches arrays and plain objects. An instance of a class erases its own secrets, when it is closed. */
function secretsIn(value: unknown, found: AnySecret[] = []): AnySecret[] {
  if (value instanceof SecretBytes || value instanceof SecretWords) found.push(value as unknown as AnySecret);
  else if (typeof value === 'object' && value !== null && isPlainData(value)) {
    for (const field of Object.values(value)) secretsIn(field, found);
  }
  return found;
}

/** Overwrites every secret in `value` with zeros. */
export function eraseSecrets(value: unknown): void {
  for (const secret of secretsIn(value)) secret.fill(0);
}

/**
 * A value on its way to another thread. Structured cloning turns a secret back into a plain array, but keeps two
 * references to one object together. So a list of the secrets travels beside the value, and names them on arrival.
 */
export interface Parcel<T> {
  readonly value: T;
  readonly secrets: readonly (Uint8Array | Uint32Array)[];
}

export const toParcel = <T>(value: T): Parcel<T> => ({ value, secrets: secretsIn(value) });

export function fromParcel<T>({ value, secrets }: Parcel<T>): T {
  secrets.forEach(asSecret);
  return value;
}
