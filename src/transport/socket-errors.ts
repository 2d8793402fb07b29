/** Where Node's sockets differ from the kernel's when the peer resets: they lose its last bytes, or the reset itself. */
import { readSync } from 'node:fs';
import type { Socket } from 'node:net';

/** After these the connection is dead, so reading comes to an end too. */
const PEER_IS_GONE = new Set(['EPIPE', 'ECONNRESET', 'ECONNABORTED', 'ETIMEDOUT']);

type Done = (error?: NodeJS.ErrnoException | null) => void;

/**
 * Node closes a socket when a write fails, with whatever the kernel has received and not yet handed over. After this
 * call such a write seems to succeed, and `failed` is called first, perhaps from inside it. The kernel reports a reset
 * only once, so reading then ends in what looks like a clean end.
 */
export function surviveFailedWrites(socket: Socket, failed: () => void): void {
  const forgiving =
    (done: Done): Done =>
    (error) => {
      if (!PEER_IS_GONE.has(error?.code ?? '')) return done(error);
      failed();
      done();
    };
  const write = socket._write.bind(socket);
  const writev = socket._writev?.bind(socket);
  socket._write = (chunk, encoding, done) => write(chunk, encoding, forgiving(done));
  if (writev) socket._writev = (chunks, done) => writev(chunks, forgiving(done));
}

/** For a socket's `error` handler. Node reads ahead of a pause, and emits no more `data` by itself after an error. */
export function emitReadAhead(socket: Socket): void {
  while (socket.readableLength > 0) {
    const bytes: unknown = socket.read();
    if (bytes === null) return;
    socket.emit('data', bytes);
  }
}

const scratch = new Uint8Array(1);

/**
 * On Unix, when the last bytes and a reset arrive together, libuv reads the bytes, takes the hang-up for an
 * end of file and never sees the error. One more read tells the two apart. Windows has no descriptor here,
 * and no such shortcut.
 */
export function endHidesReset(socket: Socket): boolean {
  const descriptor = (socket as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
  if (descriptor < 0) return false;
  try {
    return readSync(descriptor, scratch, 0, 1, null) !== 0;
  } catch {
    return true;
  }
}
