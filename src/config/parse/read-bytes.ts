/** A read that ends, whatever is at the path. */
import * as fs from 'node:fs';
import { codeOf } from '../errors.js';

/**
 * A `stored` file is one of a home, and nothing waits for it. A `given` one is named in a command, and may be a pipe
 * or a terminal, as in `prifi join <(curl ...)`. That is read for as long as something holds its other end.
 */
export type Origin = 'stored' | 'given';

const POLL_MS = 10;

/** Without `O_NONBLOCK`, opening a FIFO waits for a writer. Windows has neither. */
const FLAGS = process.platform === 'win32' ? 'r' : fs.constants.O_NONBLOCK | fs.constants.O_NOCTTY;

function readSome(file: number, chunk: Buffer, origin: Origin): number {
  for (;;) {
    try {
      return fs.readSync(file, chunk);
    } catch (cause) {
      if (codeOf(cause) !== 'EAGAIN') throw cause;
      if (origin === 'stored') throw new Error('it is a device, and not a file', { cause });
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, POLL_MS);
    }
  }
}

/** The limit is on the bytes actually read, since a pipe or a device reports no size. */
export function readAtMost(path: string, limit: number, origin: Origin): Buffer {
  const file = fs.openSync(path, FLAGS);
  try {
    const pipe = fs.fstatSync(file).isFIFO();
    if (pipe && origin === 'stored') throw new Error('it is a pipe, and not a file');
    const buffer = Buffer.allocUnsafe(65_536);
    const chunks: Buffer[] = [];
    for (let total = 0; total < limit;) {
      const count = readSome(file, buffer.subarray(0, limit - total), origin);
      if (count === 0) break;
      chunks.push(Buffer.from(buffer.subarray(0, count)));
      total += count;
    }
    if (pipe && chunks.length === 0) throw new Error('it is a pipe that nothing writes to');
    return Buffer.concat(chunks);
  } finally {
    fs.closeSync(file);
  }
}
