/**
 * The SOCKS5 handshake (RFC 1928, RFC 1929), with Tor's RESOLVE. With credentials set, a request is read only after the right
 * password.
 */
import { EMPTY } from '../protocol/wire/bytes.js';
import { connectStep, logIn, refuse, type Credentials, type Stage, type Step } from './dialect.js';
import { parseGreeting, parseRequest } from './socks5-parser.js';
import {
  ADDRESS_TYPE_NOT_SUPPORTED,
  answer,
  COMMAND_NOT_SUPPORTED,
  readAddressField,
  reply,
  VERSION,
} from './socks5-wire.js';

const NO_AUTHENTICATION = 0;
const PASSWORD = 2;
const NO_ACCEPTABLE_METHOD = 0xff;
const PASSWORD_VERSION = 1;
const KNOWN_COMMANDS = [1, 2, 3];
const CONNECT = 1;
const TOR_COMMANDS: Partial<Record<number, 'resolve' | 'resolve-address'>> = {
  0xf0: 'resolve',
  0xf1: 'resolve-address',
};

export function socks5(input: Buffer, credentials: Credentials | undefined): Step | undefined {
  const greeting = parseGreeting(input);
  if (!greeting) return undefined;
  if (greeting !== 'malformed') {
    const { value: methods, used } = greeting;
    const choose = (method: number, stage: Stage): Step => ({
      type: 'next',
      used,
      reply: Uint8Array.of(VERSION, method),
      stage,
    });
    // A program that has a user name offers both methods, and that name may choose a persona.
    if (methods.includes(PASSWORD)) return choose(PASSWORD, (bytes) => login(bytes, credentials));
    if (!credentials && methods.includes(NO_AUTHENTICATION)) return choose(NO_AUTHENTICATION, request);
  }
  return refuse(Uint8Array.of(VERSION, NO_ACCEPTABLE_METHOD));
}

function login(input: Buffer, credentials: Credentials | undefined): Step | undefined {
  const denied = refuse(Uint8Array.of(PASSWORD_VERSION, 1));
  if (input[0] !== PASSWORD_VERSION) return denied;
  const userEnd = 2 + (input[1] ?? 0);
  const used = userEnd + 1 + (input[userEnd] ?? 0);
  if (input.length < used) return undefined;
  const caller = logIn(input.subarray(2, userEnd), input.subarray(userEnd + 1, used), credentials);
  if (!caller) return denied;
  return { type: 'next', used, reply: Uint8Array.of(PASSWORD_VERSION, 0), stage: request, caller };
}

function request(input: Buffer): Step | undefined {
  if (input[0] !== VERSION) return refuse(EMPTY);
  const lookUp = TOR_COMMANDS[input[1] ?? 0];
  // The parser does not know Tor's commands, which have the form of CONNECT.
  const parsed = parseRequest(
    lookUp ? Buffer.concat([Uint8Array.of(VERSION, CONNECT), input.subarray(2)]) : input,
  );
  if (!parsed) return undefined;
  if (parsed === 'malformed') {
    const knownCommand = lookUp ?? KNOWN_COMMANDS.includes(input[1] ?? 0);
    return refuse(reply(knownCommand ? ADDRESS_TYPE_NOT_SUPPORTED : COMMAND_NOT_SUPPORTED));
  }
  const { value, used } = parsed;
  const named = readAddressField(input)?.to;
  if (lookUp) {
    if (!named) return refuse(answer('host-unreachable'));
    return { type: 'request', used, request: { type: lookUp, host: named.host } };
  }
  switch (value.cmd) {
    case 'connect':
      return connectStep(used, named, answer);
    case 'udp':
      return { type: 'request', used, request: { type: 'associate', from: named } };
    case 'bind':
      return refuse(reply(COMMAND_NOT_SUPPORTED));
  }
}
