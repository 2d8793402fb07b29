/** Passes open descriptors between two processes, over a pair of Unix sockets (SCM_RIGHTS). */
import { koffi, libc, must, O_CLOEXEC } from './libc.js';

const [AF_UNIX, SOCK_DGRAM, SOL_SOCKET, SCM_RIGHTS] = [1, 2, 1, 1];
const [MSG_DONTWAIT, MSG_CMSG_CLOEXEC] = [0x40, 0x4000_0000];
const MAX_DESCRIPTORS = 8;

export function socketPair(): [number, number] {
  const pair = new Int32Array(2);
  must('socketpair', libc().socketpair(AF_UNIX, SOCK_DGRAM | O_CLOEXEC, 0, pair));
  return [pair[0] ?? -1, pair[1] ?? -1];
}

/** Machine words, as in a C structure of pointers and sizes. */
function words(...values: (number | bigint)[]): Uint8Array {
  const wide = koffi().sizeof('size_t') === 8;
  return new Uint8Array(
    (wide ? BigUint64Array.from(values, BigInt) : Uint32Array.from(values, Number)).buffer,
  );
}

/** A `msghdr` with no data, and the `cmsghdr` that it points to. `slots` is where that holds the descriptors. */
function message(descriptors: readonly number[]): { header: Uint8Array; slots: Int32Array } {
  const word = koffi().sizeof('size_t');
  const control = new Uint8Array(new ArrayBuffer(word + 8 + 4 * descriptors.length));
  control.set(words(control.length));
  const rest = new Int32Array(control.buffer, word);
  rest.set([SOL_SOCKET, SCM_RIGHTS, ...descriptors]);
  return { header: words(0, 0, 0, 0, koffi().address(control), control.length, 0), slots: rest.subarray(2) };
}

export function sendDescriptors(socket: number, descriptors: readonly number[]): void {
  const { header, slots } = message(descriptors);
  must('sendmsg', libc().sendmsg(socket, header, 0));
  // The header holds only the address of this memory, which must not be collected before the call.
  slots.fill(-1);
}

/** Does not wait: the sender must have said by other means that it has sent. */
export function receiveDescriptors(socket: number): number[] {
  const { header, slots } = message(new Array<number>(MAX_DESCRIPTORS).fill(-1));
  must('recvmsg', libc().recvmsg(socket, header, MSG_DONTWAIT | MSG_CMSG_CLOEXEC));
  return [...slots].filter((descriptor) => descriptor >= 0);
}
