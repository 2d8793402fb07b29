/** A schedule as version 1 of the evidence stores it: each ticket has one key to shuffle, and no count before it. */
import { transcript } from '../crypto/transcript.js';
import { MAX_CLIENTS, MAX_GUARDS } from '../group/group.js';
import { MixCodec } from '../setup/chain.js';
import { FreshKey } from '../setup/fresh-key.js';
import type { Schedule } from '../setup/schedule.js';
import type { Scope } from '../setup/scope.js';
import { at } from '../wire/bytes.js';
import { bytes32, bytes64, encode, list, mapped, struct, type Codec } from '../wire/codec.js';

const onlyKey = mapped(
  FreshKey,
  (key): readonly FreshKey[] => [key],
  (keys) => at(keys, 0),
);

export const FirstSchedule: Codec<Schedule> = struct({
  tickets: list(
    struct({ identity: bytes32, shuffle: onlyKey, pad: FreshKey, signature: bytes64 }),
    MAX_CLIENTS,
  ),
  guardKeys: list(bytes32, MAX_GUARDS),
  pseudonyms: MixCodec,
  downstream: FreshKey,
  trap: FreshKey,
});

/**
 * It shares its label with `scheduleId`. Still, no bytes pass for a schedule of both versions: both begin with the
 * number of tickets, `checkShape` fixes all other counts, and version 2 is then always longer.
 */
export const firstScheduleId = (scope: Scope, schedule: Schedule): Uint8Array =>
  transcript('schedule', scope.id, encode(FirstSchedule, schedule));
