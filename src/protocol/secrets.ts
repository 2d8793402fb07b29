/** A field that holds secrets has a name that ends in "secret" or "secrets", so that one function erases all. */

function overwrite(value: unknown): void {
  if (ArrayBuffer.isView(value)) new Uint8Array(value.buffer, value.byteOffset, value.byteLength).fill(0);
  else if (Array.isArray(value) && typeof value[0] === 'number') value.fill(0);
  else if (typeof value === 'object' && value !== null) Object.values(value).forEach(overwrite);
}

export function eraseSecrets(holder: unknown): void {
  if (typeof holder !== 'object' || holder === null || ArrayBuffer.isView(holder)) return;
  for (const [name, field] of Object.entries(holder)) if (/secrets?$/i.test(name)) overwrite(field);
}
