/** One connection's handshake, with no I/O. The first byte picks the protocol; no input makes it throw. */
import { concat, EMPTY } from '../protocol/wire/bytes.js';
import { readKeyLine } from './command-key.js';
import type { Caller, Credentials, Request, Stage } from './dialect.js';
import { http } from './http/request.js';
import { socks4 } from './socks4.js';
import { socks5 } from './socks5.js';

/** `reply` is to be sent in every case, and may be empty. */
export type Progress = { readonly reply: Uint8Array } & (
  | { readonly type: 'incomplete' }
  | { readonly type: 'refused' }
  /** `rest` came after the request: the first bytes of the flow. */
  | {
      readonly type: 'request';
      readonly request: Request;
      readonly caller: Caller;
      readonly rest: Uint8Array;
    }
);

export class Handshake {
  private input: Buffer = Buffer.alloc(0);
  private stage: Stage;
  private caller: Caller = { type: 'default' };

  constructor(private readonly credentials?: Credentials) {
    const dialect: Stage = (input) =>
      (input[0] === 5 ? socks5 : input[0] === 4 ? socks4 : http)(input, credentials);
    this.stage = (input) => {
      const line = readKeyLine(input);
      if (!line) return dialect(input);
      return {
        type: 'next',
        used: line.used,
        reply: EMPTY,
        stage: dialect,
        caller: { type: 'command', key: line.key },
      };
    };
  }

  /** After a plain HTTP request and its body: the next request, which names its own persona. */
  expectHttp(): void {
    this.input = Buffer.alloc(0);
    this.stage = (input) => {
      // Some programs send an empty line after a body (RFC 9112, 2.2).
      if (input[0] !== 0x0d && input[0] !== 0x0a) return http(input, this.credentials);
      return { type: 'next', used: 1, reply: EMPTY, stage: this.stage };
    };
  }

  /** To be called only until the result is no longer `incomplete`. */
  feed(bytes: Uint8Array): Progress {
    this.input = Buffer.concat([this.input, bytes]);
    const replies: Uint8Array[] = [];
    for (;;) {
      const step = this.input.length > 0 ? this.stage(this.input) : undefined;
      if (!step) return { type: 'incomplete', reply: concat(replies) };
      if (step.type === 'refuse') return { type: 'refused', reply: concat([...replies, step.reply]) };
      this.input = this.input.subarray(step.used);
      // No user name leads from a command's port to another persona.
      if (step.caller && this.caller.type !== 'command') this.caller = step.caller;
      if (step.type === 'request') {
        return {
          type: 'request',
          reply: concat(replies),
          request: step.request,
          caller: this.caller,
          rest: this.input,
        };
      }
      replies.push(step.reply);
      this.stage = step.stage;
    }
  }
}
