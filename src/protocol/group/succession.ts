/**
 * Who may sign a group's files. The first administrator may appoint a spare key, which takes over by signing a file
 * that lists its appointment among the `successors`, and may then appoint a spare of its own. The group's id stays that
 * of the first administrator, so nobody enrols again.
 *
 * A thief of the signing key can make appointments too. What stops him is that a node never lets go of one that it has
 * seen (`keepsLine`), and that he cannot outbid the spare's serials (`firstSerialOf`).
 */
import { verifySignature, type Identity } from '../crypto/identity.js';
import { transcript } from '../crypto/transcript.js';
import { at, equal } from '../wire/bytes.js';
import { demand } from '../wire/errors.js';
import type { Appointment, Group } from './group.js';

export const MAX_SUCCESSORS = 32;

/** Each signer that has a spare keeps to a block of so many serials, and the spare's block is the next. */
const SERIALS_PER_SIGNER = 1_000_000;

export const firstSerialOf = (takeovers: number): number => takeovers * SERIALS_PER_SIGNER + 1;

type Signers = Pick<Group, 'administrator' | 'successors'>;

/** Every key that has signed for the group, the first administrator's first. */
export const signersOf = ({ administrator, successors }: Signers): Uint8Array[] => [
  administrator,
  ...successors.map(({ key }) => key),
];

export const signerOf = (group: Signers): Uint8Array => at(signersOf(group), group.successors.length);

const appointmentsOf = ({ successors, spare }: Group): Appointment[] => [
  ...successors,
  ...(spare ? [spare] : []),
];

/** The keys that follow the first administrator's, in order, the spare included. */
export const lineOf = (group: Group): Uint8Array[] => appointmentsOf(group).map(({ key }) => key);

/** Whether `next` has every key of a known line in its place. So only a spare itself can name another spare. */
export function keepsLine(known: readonly Uint8Array[], next: Group): boolean {
  const line = lineOf(next);
  return known.length <= line.length && known.every((key, i) => equal(key, at(line, i)));
}

const digestOf = (name: string, before: readonly Uint8Array[], key: Uint8Array): Uint8Array =>
  transcript('appointment', name, ...before, key);

/** The `spare` of a file that `signer` is about to sign. */
export const appoint = (
  group: Signers & Pick<Group, 'name'>,
  key: Uint8Array,
  signer: Identity,
): Appointment => ({ key, signature: signer.sign(digestOf(group.name, signersOf(group), key)) });

/** The fields with which the spare of `group`, which may be any file that names it, signs its first file. */
export function takeOver(group: Group): Signers & Pick<Group, 'spare' | 'serial'> {
  demand(group.spare, 'invalid', 'the group file names no spare key');
  const successors = [...group.successors, group.spare];
  const serial = firstSerialOf(successors.length);
  return { administrator: group.administrator, successors, spare: undefined, serial };
}

export function checkAppointments(group: Group): void {
  const before = [group.administrator];
  for (const { key, signature } of appointmentsOf(group)) {
    const signed = verifySignature(
      at(before, before.length - 1),
      digestOf(group.name, before, key),
      signature,
    );
    demand(signed, 'invalid', 'a spare key was not appointed by the key before it');
    demand(!before.some((old) => equal(old, key)), 'invalid', 'a spare key has signed for the group before');
    before.push(key);
  }
}
