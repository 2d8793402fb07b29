/** A guard's side of Anonymize: it serves each stream's pads in order, in signed batches, as the relay asks. */
import type { Batch } from '../protocol/blame/evidence.js';
import { clientsOf } from '../protocol/blame/statement.js';
import type { Identity } from '../protocol/crypto/identity.js';
import { type Secret } from '../protocol/crypto/secrets.js';
import { GuardGenerator } from '../protocol/dcnet/generate.js';
import { batchBytes, batchDigest, isStream, Spans } from '../protocol/dcnet/pads.js';
import { WAKE, type PadCredit } from '../protocol/dcnet/pads.js';
import type { Epoch } from '../protocol/setup/schedule.js';
import { at } from '../protocol/wire/bytes.js';
import { encode } from '../protocol/wire/codec.js';
import { demand } from '../protocol/wire/errors.js';
import { MAX_BATCH_BYTES } from '../protocol/wire/limits.js';

export class PadSource {
  private readonly generator: GuardGenerator;
  private readonly sent = new Map<number, number>();

  constructor(
    private readonly epoch: Epoch,
    pairSecrets: readonly Secret[],
    private readonly identity: Identity,
  ) {
    const shared = clientsOf(epoch).map((party) => at(pairSecrets, party));
    this.generator = new GuardGenerator(epoch, shared);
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
        return this.generator.generate(stream, first, count);
      }),
    );
    return { spans, signature: this.identity.sign(batchDigest(epoch, spans)) };
  }

  close(): void {
    this.generator.close();
  }
}
