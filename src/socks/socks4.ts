/** The SOCKS4 and SOCKS4a handshake. It cannot carry a password, so it is refused when credentials are set. */
import { EMPTY } from '../protocol/wire/bytes.js';
import {
  callerOf,
  connectStep,
  destinationOf,
  refuse,
  type Credentials,
  type Outcome,
  type Step,
} from './dialect.js';

const CONNECT = 1;
const BIND = 2;
const GRANTED = 0x5a;
const REJECTED = 0x5b;
const WRONG_USER = 0x5d;
const HEADER_BYTES = 8;
const MAX_TEXT_BYTES = 255;

const reply = (code: number): Uint8Array => Uint8Array.of(0, code, 0, 0, 0, 0, 0, 0);

const answer = (outcome: Outcome): Uint8Array => reply(outcome === 'opened' ? GRANTED : REJECTED);

/** The offset after the NUL that ends the text at `start`. */
function endOfText(input: Buffer, start: number): number | 'too-long' | undefined {
  const length = input.subarray(start, start + MAX_TEXT_BYTES + 1).indexOf(0);
  if (length >= 0) return start + length + 1;
  return input.length > start + MAX_TEXT_BYTES ? 'too-long' : undefined;
}

export function socks4(input: Buffer, credentials: Credentials | undefined): Step | undefined {
  const command = input[1];
  if (command === undefined) return undefined;
  if (command !== CONNECT && command !== BIND) return refuse(EMPTY);

  const userEnd = endOfText(input, HEADER_BYTES);
  if (userEnd === undefined) return undefined;
  if (userEnd === 'too-long') return refuse(reply(REJECTED));

  // An address from 0.0.0.1 to 0.0.0.255 says that a name follows.
  const address = input.readUInt32BE(4);
  const named = address > 0 && address <= 0xff;
  const used = named ? endOfText(input, userEnd) : userEnd;
  if (used === undefined) return undefined;
  if (used === 'too-long' || command === BIND) return refuse(reply(REJECTED));
  if (credentials) return refuse(reply(WRONG_USER));

  const host = named ? input.toString('latin1', userEnd, used - 1) : input.subarray(4, 8).join('.');
  return connectStep(
    used,
    destinationOf(host, input.readUInt16BE(2)),
    answer,
    callerOf(input.subarray(HEADER_BYTES, userEnd - 1)),
  );
}
