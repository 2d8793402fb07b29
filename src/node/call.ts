/** The caller's end of a call to the relay: one request, one reply. */
import { RunError } from '../config/errors.js';
import type { Identity } from '../protocol/crypto/identity.js';
import { CALL_MS, FromCaller, ToCaller } from '../protocol/invitation/messages.js';
import { decode, encode } from '../protocol/wire/codec.js';
import { ProtocolError } from '../protocol/wire/errors.js';
import { MAX_SERVER_MESSAGE } from '../protocol/wire/limits.js';
import { dial, type DialProblem, type Target } from '../transport/link/dial.js';

export interface Call extends Target {
  readonly identity: Identity;
  readonly groupId: Uint8Array;
  /** Words the two failures whose meaning depends on who calls. */
  explain(kind: 'wrong-key' | 'not-admitted'): Error;
}

const TRY_AGAIN = 'Try again. If this lasts, look at the log of the relay.';

function errorOf(call: Call, { kind, detail }: DialProblem): Error {
  if (kind === 'wrong-key' || kind === 'not-admitted') return call.explain(kind);
  if (kind === 'version') {
    return new RunError(
      `The relay runs another release (${detail}).`,
      'Upgrade PriFi on the older of the two.',
    );
  }
  return new RunError(
    `The relay cannot be reached (${detail}).`,
    'Check that you are on its network and that it runs, and try again.',
  );
}

/** Rejects with a `UserError`. */
export function callRelay(call: Call, request: FromCaller): Promise<ToCaller> {
  return new Promise((resolve, reject) => {
    dial({
      ...call,
      maxMessage: MAX_SERVER_MESSAGE,
      maxQueue: MAX_SERVER_MESSAGE,
      failed: (problem) => reject(errorOf(call, problem)),
      accept(link) {
        const hangUp = (): void => {
          clearTimeout(deadline);
          link.close('goodbye');
        };
        const fail = (why: string): void => {
          hangUp();
          reject(new RunError(`The relay did not carry out the request (${why}).`, TRY_AGAIN));
        };
        const deadline = setTimeout(() => fail('no reply came in time'), CALL_MS);
        link.send(encode(FromCaller, request));
        return {
          message(bytes) {
            try {
              resolve(decode(ToCaller, bytes));
              hangUp();
            } catch (error) {
              if (!(error instanceof ProtocolError)) throw error;
              fail(error.message);
            }
          },
          closed: fail,
        };
      },
    });
  });
}
