/** The name server on port 53 of every address. It knows only `Names`, and passes no question on. */
import type { Socket } from 'node:net';
import dns, { type Answer, type Question } from 'dns-packet';
import { addressOf, parseHost } from '../transport/host-syntax.js';
import { LIMITS } from './limits.js';
import type { Names } from './names.js';

export const DNS_PORT = 53;

const TTL_SECONDS = 60;
const [NO_SUCH_NAME, NOT_IMPLEMENTED] = [3, 4];
const OPCODE_BITS = 0x7800;
const HEADER_BYTES = 12;
/** Names of this machine and its link (RFC 6761, RFC 6762), which often hold the user's own. */
const NEVER_REMOTE = /(^|\.)(local|localhost|localdomain|invalid|in-addr\.arpa|ip6\.arpa)$/;

/** Undefined if there is no such name. */
function recordsFor({ name, type }: Question, names: Names): Answer[] | undefined {
  const host = parseHost(name);
  if (host?.kind !== 'name' || NEVER_REMOTE.test(host.name)) return undefined;
  if (type !== 'A' && type !== 'AAAA') return [];
  const address = names.addressesOf(host.name)[type === 'A' ? 'ipv4' : 'ipv6'];
  return [{ name, type, ttl: TTL_SECONDS, data: addressOf(address).toString() }];
}

/** Undefined for what is not one well-formed question. */
export function answerQuery(query: Buffer, names: Names): Buffer | undefined {
  if (query.length < HEADER_BYTES || query.length > LIMITS.queryBytes) return undefined;
  if (query.readUInt16BE(4) !== 1) return undefined;
  try {
    // The records after the question are of no use here, so they are not even parsed.
    const { id, type, flags = 0, questions = [] } = dns.decode(Buffer.from(query).fill(0, 6, HEADER_BYTES));
    const [question] = questions;
    if (type !== 'query' || !question) return undefined;
    const known = (flags & OPCODE_BITS) === 0 && question.class === 'IN';
    const answers = known ? recordsFor(question, names) : [];
    const code = !known ? NOT_IMPLEMENTED : answers ? 0 : NO_SUCH_NAME;
    const echoed = flags & (OPCODE_BITS | dns.RECURSION_DESIRED);
    return dns.encode({
      id,
      type: 'response',
      flags: echoed | dns.RECURSION_AVAILABLE | code,
      questions,
      answers,
    });
  } catch {
    return undefined;
  }
}

/** DNS over TCP, where each message follows its length (RFC 7766). */
export function serveQueries(socket: Socket, names: Names): void {
  let input: Buffer = Buffer.alloc(0);
  socket.setTimeout(LIMITS.resolverIdleMs, () => socket.destroy());
  socket.on('error', () => undefined);
  socket.on('end', () => socket.end());
  socket.on('drain', () => socket.resume());
  socket.on('data', (bytes: Buffer) => {
    input = Buffer.concat([input, bytes]);
    while (input.length >= 2) {
      const length = input.readUInt16BE(0);
      if (length <= LIMITS.queryBytes && input.length < 2 + length) return;
      const answer = length <= LIMITS.queryBytes && answerQuery(input.subarray(2, 2 + length), names);
      if (!answer) return void socket.destroy();
      input = input.subarray(2 + length);
      if (!socket.write(Buffer.concat([Buffer.of(answer.length >> 8, answer.length & 255), answer])))
        socket.pause();
    }
  });
}
