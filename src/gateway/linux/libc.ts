/** The system calls that Node lacks, through koffi. That package is optional, and loaded at the first call. */
import { createRequire } from 'node:module';
import { getSystemErrorName } from 'node:util';
import type Koffi from 'koffi';
import { messageOf, RunError } from '../../config/errors.js';

let loaded: typeof Koffi | undefined;

export function koffi(): typeof Koffi {
  try {
    return (loaded ??= createRequire(import.meta.url)('koffi') as typeof Koffi);
  } catch (cause) {
    throw new RunError(
      `The optional package koffi, which makes the system calls, did not load: ${messageOf(cause).slice(0, 80)}`,
      'Install PriFi again with its optional packages: npm install --include=optional',
      { cause },
    );
  }
}

type Word = number | bigint;
type Bytes = Uint8Array | null;

/** Each returns -1 and sets `errno` if it fails. */
interface Libc {
  readonly read: (fd: number, into: Bytes, length: number) => number;
  readonly write: (fd: number, bytes: Bytes, length: number) => number;
  readonly open: (path: string, flags: number) => number;
  readonly close: (fd: number) => number;
  readonly fcntl: (fd: number, command: number, argument: number) => number;
  readonly ioctl: (fd: number, request: number, argument: Bytes) => number;
  readonly socket: (family: number, type: number, protocol: number) => number;
  readonly socketpair: (family: number, type: number, protocol: number, pair: Int32Array) => number;
  readonly bind: (fd: number, address: Bytes, length: number) => number;
  readonly listen: (fd: number, backlog: number) => number;
  readonly sendmsg: (fd: number, message: Bytes, flags: number) => number;
  readonly recvmsg: (fd: number, message: Bytes, flags: number) => number;
  readonly if_nametoindex: (name: string) => number;
  readonly mount: (
    source: string,
    target: string,
    type: string | null,
    flags: number,
    data: string | null,
  ) => number;
  readonly sethostname: (name: string, length: number) => number;
  readonly prctl: (option: number, a: number, b: number, c: number, d: number) => number;
  readonly capset: (header: Uint32Array, data: Uint32Array) => number;
  readonly signal: (signal: number, handler: number) => Word;
  readonly syscall: (number: number, a: Word, b: Word, c: Word, d: Word) => number;
  readonly execvp: (program: string, words: (string | null)[]) => number;
}

const PROTOTYPES = [
  'long read(int, void *, size_t)',
  'long write(int, const void *, size_t)',
  'int open(const char *, int)',
  'int close(int)',
  'int fcntl(int, int, long)',
  'int ioctl(int, unsigned long, void *)',
  'int socket(int, int, int)',
  'int socketpair(int, int, int, void *)',
  'int bind(int, const void *, unsigned int)',
  'int listen(int, int)',
  'long sendmsg(int, const void *, int)',
  'long recvmsg(int, void *, int)',
  'unsigned int if_nametoindex(const char *)',
  'int mount(const char *, const char *, const char *, unsigned long, const char *)',
  'int sethostname(const char *, size_t)',
  'int prctl(int, unsigned long, unsigned long, unsigned long, unsigned long)',
  'int capset(void *, void *)',
  'uintptr_t signal(int, uintptr_t)',
  'long syscall(long, uintptr_t, uintptr_t, uintptr_t, uintptr_t)',
  'int execvp(const char *, const char **)',
];

let functions: Libc | undefined;

export function libc(): Libc {
  if (functions) return functions;
  // The C library that Node itself is linked with, whichever that is.
  const library = koffi().load(null);
  const entries = PROTOTYPES.map((prototype) => [/(\w+)\(/.exec(prototype)?.[1], library.func(prototype)]);
  return (functions = Object.fromEntries(entries) as Libc);
}

export const O_CLOEXEC = 0o2000000;

export function systemError(what: string, errno = koffi().errno()): Error {
  const code = getSystemErrorName(-errno);
  return Object.assign(new Error(`${what}: ${code}`), { code });
}

/** Passes a call's result on, or throws an error with the `code` of its failure. */
export function must(what: string, result: number): number {
  if (result < 0) throw systemError(what);
  return result;
}

export function watchReadable(fd: number, readable: () => void): { failed: Promise<void>; close(): void } {
  let fail: () => void;
  const failed = new Promise<void>((resolve) => (fail = resolve));
  // The package's types leave out the first argument, which is libuv's status.
  const callback = (status: unknown): void =>
    typeof status === 'number' && status < 0 ? fail() : readable();
  const handle = koffi().node.poll(fd, { readable: true }, callback);
  return { failed, close: () => handle.close() };
}
