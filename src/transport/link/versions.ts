/** How the two ends of a link name their versions, and find out which of them is the older. */
import { LINK_VERSION } from '../../protocol/crypto/labels.js';

export const subprotocolOf = (version: number): string => `prifi.${version}`;
export const SUBPROTOCOL = subprotocolOf(LINK_VERSION);

/** The versions that a header lists. Whatever else it holds is skipped. */
export const versionsIn = (header: string): number[] =>
  header.split(',').flatMap((item) => {
    const digits = /^\s*prifi\.([1-9]\d{0,3})(?:\s|$)/.exec(item)?.[1];
    return digits === undefined ? [] : [Number(digits)];
  });

export function highestIn(header: string): number | undefined {
  const versions = versionsIn(header);
  return versions.length > 0 ? Math.max(...versions) : undefined;
}

/**
 * What a listener lists when it refuses a version. A dialler of version 1 does not compare versions, and shows this
 * text to its user as it is, so that one also gets advice.
 */
export const versionsFor = (theirs: number | undefined): string =>
  theirs === 1 ? `${SUBPROTOCOL} (newer, so upgrade PriFi on this node)` : SUBPROTOCOL;

/** The reason for which a listener of version 1 sees a link close. See `keepDialing`. */
export const UPGRADE_REASON = `upgrade PriFi on this node: it speaks prifi.1, and its peer needs ${SUBPROTOCOL}`;

/** The release that a peer names in its handshake, if that looks like one. It is only shown, and decides nothing. */
export const releaseIn = (header: string | string[] | undefined): string | undefined =>
  typeof header === 'string' && /^\d[\w.+-]{0,31}$/.test(header) ? header : undefined;
