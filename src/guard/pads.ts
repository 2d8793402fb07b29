/** A guard's pads: the XOR of its streams with all members, never one member's alone, in signed batches. */
import type { Batch } from '../protocol/blame/evidence.js';
import { clientsOf } from '../protocol/blame/statement.js';
import type { Point } from '../protocol/crypto/curve.js';
import type { Identity } from '../protocol/crypto/identity.js';
import { eraseSecrets, type Secret } from '../protocol/crypto/secrets.js';
import { guardTags } from '../protocol/dcnet/lock/tag-math.js';
import {
  batchBytes,
  batchDigest,
  isStream,
  keyOf,
  sigmaBytes,
  Spans,
  sumStreams,
} from '../protocol/dcnet/pads.js';
import { unitBytes, WAKE, type PadCredit } from '../protocol/dcnet/pads.js';
import type { Epoch } from '../protocol/setup/schedule.js';
import { at, EMPTY } from '../protocol/wire/bytes.js';
import { encode } from '../protocol/wire/codec.js';
import { demand } from '../protocol/wire/errors.js';
import { MAX_BATCH_BYTES } from '../protocol/wire/limits.js';

export class PadSource {
  private readonly padKeys: Secret[];
  private readonly tagKeys: Secret[];
  private readonly sent = new Map<number, number>();

  constructor(
    private readonly epoch: Epoch,
    pairSecrets: readonly Point[],
    private readonly identity: Identity,
  ) {
    const shared = clientsOf(epoch).map((party) => at(pairSecrets, party));
    this.padKeys = shared.map((secret) => keyOf('pad', epoch, secret));
    this.tagKeys = shared.map((secret) => keyOf('tag', epoch, secret));
  }

  /** How many rounds it has sent wake pads for. */
  get rounds(): number {
    return this.sent.get(WAKE) ?? 0;
  }

  next(credit: PadCredit): Batch {
    const { epoch } = this;
    const known = credit.every(({ stream, count }) => isStream(epoch, stream) && count > 0);
    demand(known, 'invalid', 'credit for no stream, or for nothing');
    const bytes = credit.reduce((total, { stream, count }) => total + count * batchBytes(epoch, stream), 0);
    demand(bytes <= MAX_BATCH_BYTES, 'oversized', 'too much credit in one message');

    const spans = encode(
      Spans,
      credit.map(({ stream, count }) => {
        const first = this.sent.get(stream) ?? 0;
        this.sent.set(stream, first + count);
        const unit = unitBytes(epoch, stream);
        const pads = sumStreams(this.padKeys, stream, first * unit, count * unit);
        const sigmas = sigmaBytes(epoch, stream) > 0 ? guardTags(this.tagKeys, stream, first, count) : EMPTY;
        return { stream, first, pads, sigmas };
      }),
    );
    return { spans, signature: this.identity.sign(batchDigest(epoch, spans)) };
  }

  close(): void {
    eraseSecrets([this.padKeys, this.tagKeys]);
  }
}
