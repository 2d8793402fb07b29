/** What dialler and listener must agree on. A dialler's proof holds for one TLS session, group and listener. */
import type { TLSSocket } from 'node:tls';
import { LINK_VERSION } from '../../protocol/crypto/labels.js';
import { linkTranscript } from '../../protocol/crypto/transcript.js';

export const TLS_VERSIONS = { minVersion: 'TLSv1.3', maxVersion: 'TLSv1.3' } as const;

export const HEADER = {
  key: 'prifi-key',
  proof: 'prifi-proof',
  versions: 'prifi-versions',
  release: 'prifi-release',
} as const;

/** The paths of the request. A probe is authenticated like a link, gets the result, and is closed. */
export const PATH = { link: '/link', probe: '/probe' } as const;

export const STATUS = { wouldAdmit: 204, malformed: 400, notAdmitted: 403, otherVersion: 426 } as const;

/** The most that the head of a request or of its reply may hold. */
export const MAX_HEAD_BYTES = 1024;

/** From the TCP connection to the link. Long enough for hundreds of diallers at once on a busy router. */
export const HANDSHAKE_MS = 15_000;

export function digestToProve(
  socket: TLSSocket,
  groupId: Uint8Array,
  listenerKey: Uint8Array,
  version = LINK_VERSION,
): Uint8Array {
  const exporter = socket.exportKeyingMaterial(32, 'EXPORTER-prifi-link', Buffer.alloc(0));
  return linkTranscript(version, exporter, groupId, listenerKey);
}
