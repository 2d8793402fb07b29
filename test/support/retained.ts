/** Counts what a data structure keeps in memory, without asking the garbage collector. */

/** The objects that can be reached from `root` through fields, and the size of the buffers among them. */
export function retainedBy(root, except = []) {
  const seen = new Set(except);
  const total = { objects: 0, bytes: 0 };
  for (const pending = [root]; pending.length > 0;) {
    const value = pending.pop();
    if (typeof value !== 'object' || value === null || seen.has(value)) continue;
    seen.add(value);
    total.objects++;
    if (ArrayBuffer.isView(value)) pending.push(value.buffer);
    else if ('byteLength' in value) total.bytes += value.byteLength;
    else for (const field of Object.values(value)) pending.push(field);
  }
  return total;
}
