/** How a client or guard keeps its group file in step with the relay's: the higher serial wins, either way. */
import { transcript } from '../crypto/transcript.js';
import { equal } from '../wire/bytes.js';
import { demand } from '../wire/errors.js';
import { judgeUpdate, openGroup } from './file.js';
import type { Group } from './group.js';

/** An epoch's opening message holds this digest, so that all members check it against the same group file. */
export const fileDigest = (group: Group): Uint8Array => transcript('file in force', group.signed);

export type Offer =
  | { readonly verdict: 'same' | 'older' | 'rival' }
  | { readonly verdict: 'newer' | 'drops-guard'; readonly group: Group };

/** Compares the peer's group file with ours. `rival` means a different file with the same serial. */
export function weighOffer(current: Group, signed: Uint8Array): Offer {
  if (equal(signed, current.signed)) return { verdict: 'same' };
  const group = openGroup(signed);
  const verdict = judgeUpdate(current, group);
  demand(verdict !== 'foreign', 'invalid', 'the group file is from another group or administrator');
  if (verdict !== 'not-newer') return { verdict, group };
  return { verdict: group.serial < current.serial ? 'older' : 'rival' };
}
