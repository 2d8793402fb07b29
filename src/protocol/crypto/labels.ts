/**
 * Every label of the transcript hash, with the version that is hashed in front of it. A label that is in neither list
 * does not compile, and no caller names a version, so a new version of the link cannot change what a file means.
 */

/** The version of the link protocol. Nodes that differ in it make no link. */
export const LINK_VERSION = 2;

/**
 * The labels that stored files rest on. They keep version 1 for ever, since files outlive releases. A stored format that
 * must hash something else gets a new label here, and keeps the old one for reading.
 */
export const STORED_LABELS = [
  // Homes, cards and group files.
  'armour',
  'checksum',
  'evidence name',
  'file-name',
  'fingerprint',
  'group',
  'group-file',
  'appointment',
  'invitation',
  'binding',
  // Evidence. Links use these too, since evidence is made of what was signed on a link.
  'scope',
  'schedule',
  'epoch',
  'round body',
  'history scope',
  'history',
  'pad key',
  'mask key',
  'tag key',
  'pads',
  'statement',
  'tag claim',
  'reveal',
  'verdict',
  'tag/stream',
  'tag/base',
  'tag/claim',
  'proof/shared',
  'proof/challenge',
  'curve/point',
  'curve/scalar',
] as const;

/** The labels that no reader of a file computes. They move with `LINK_VERSION`. */
export const LINK_LABELS = [
  'link',
  'authenticator',
  'file in force',
  'possession',
  'ticket',
  'bound schedule',
  'shuffle step',
  'shuffle/generator',
  'shuffle/statement',
  'shuffle/permutation',
  'shuffle/weight',
  'record key',
  'trap key',
  'accusation',
  'trap',
  'tag/slot-key',
  'tag/witness',
  'proof/knowledge',
  'proof/nonces',
] as const;

export type Label = (typeof STORED_LABELS)[number] | (typeof LINK_LABELS)[number];

const STORED_VERSION = 1;

export const spell = (version: number, label: Label): string => `prifi/${version}/${label}`;

/** Each label as it is hashed. */
export const FULL_LABELS: ReadonlyMap<Label, string> = new Map([
  ...LINK_LABELS.map((label) => [label, spell(LINK_VERSION, label)] as const),
  ...STORED_LABELS.map((label) => [label, spell(STORED_VERSION, label)] as const),
]);
