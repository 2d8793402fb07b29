import { Evidence } from '../../src/protocol/blame/evidence.js';
import { decode } from '../../src/protocol/wire/codec.js';

export const findingIn = (evidence) => decode(Evidence, evidence.subarray(1)).case.verdict.finding;

/** What a node has saved, as "client-3: pair". */
export const verdictsAt = (node) =>
  node.disk.verdicts.map(({ conviction, evidence }) => {
    const { type, owed } = findingIn(evidence);
    return `${conviction.accused}: ${type}${owed ? ` on its ${owed}` : ''}`;
  });
