/** Numbered messages of one length, which a relay can spot in the packets that it decodes and sends. */

export const MARK_BYTES = 12;

export const markOf = (id) => `<mark${String(id).padStart(6, '0')}>`;

export const marksIn = (bytes) =>
  Array.from(
    Buffer.from(bytes)
      .toString('latin1')
      .matchAll(/<mark(\d{6})>/g),
    ([, id]) => Number(id),
  );
