/** The networks, as shapes for the delay layer's gates, and what their own arithmetic says that they carry. */

/** Linux queues 1,000 packets at an interface. */
const port = (mbps) => ({ mbps, queueBytes: 1_500_000 });

/** The paper's: every link and every broadcast shares the relay's port. */
export const LAN = { delayMs: 10, medium: port(100) };
/** For video, where the answers of 60 members alone need more than the paper's port has. */
export const GIGABIT_LAN = { delayMs: 10, medium: port(1000) };
export const REMOTE_LAN = { ...LAN, delayMs: 100 };
export const WAN = { delayMs: 100, mbps: 10 };

const AIR = {
  mbps: 200,
  broadcastMbps: 6,
  turnMs: 0.12,
  queueBytes: 256 * 1024,
  delayMs: 1,
  jitterMs: 4,
  spike: { ms: 40, share: 1 / 500 },
};

/** A model. Relay and members share one medium, and each member loses its own share of the broadcasts. */
export const WIFI = { loss: 0.05, medium: AIR };
export const DOZING_WIFI = { loss: 0.05, medium: { ...AIR, beaconMs: 100 } };

/** Ethernet with an MTU of 1,500, as in `model.c`. */
const PACKET = { bytes: 1514, tcpPayload: 1448, udpPayload: 1472, ackBytes: 66, perAck: 2, perTurn: 43 };
const UDP_HEADER_BYTES = 8;

const msFor = (bytes, mbps) => (8 * bytes) / (1000 * mbps);
const mbpsOf = (bytes, ms) => (8 * bytes) / (1000 * ms);

/** The payload of one full TCP stream. In the air, each turn of data is followed by one of acknowledgements. */
export function streamMbps({ mbps = Infinity, medium }) {
  const wired = (rate) => (rate * PACKET.tcpPayload) / PACKET.bytes;
  if (!medium?.turnMs) return wired(Math.min(mbps, medium?.mbps ?? Infinity));
  const bytes = PACKET.perTurn * PACKET.bytes + Math.ceil(PACKET.perTurn / PACKET.perAck) * PACKET.ackBytes;
  const air = mbpsOf(PACKET.perTurn * PACKET.tcpPayload, 2 * medium.turnMs + msFor(bytes, medium.mbps));
  return Math.min(air, wired(mbps));
}

/** The size of a datagram that just fills so many IP fragments. Only the first has UDP's header. */
export const datagramBytes = (fragments) =>
  fragments * (PACKET.udpPayload + UDP_HEADER_BYTES) - UDP_HEADER_BYTES;

/** The payload that one member gets of a flood of broadcasts. A datagram is lost with any one of its fragments. */
export function broadcastMbps({ mbps = Infinity, loss = 0, medium }, fragments = 1) {
  const shared = (medium.turnMs ?? 0) + msFor(PACKET.bytes, medium.broadcastMbps ?? medium.mbps);
  const fragmentMs = Math.max(shared, msFor(PACKET.bytes, mbps));
  return (1 - loss) ** fragments * mbpsOf(datagramBytes(fragments), fragments * fragmentMs);
}

/** The fastest that the same bytes can reach every member: by broadcast, or as a copy for each. */
export const groupMbps = (shape, members) => Math.max(broadcastMbps(shape), streamMbps(shape) / members);

/** The median round trip of a message of 64 bytes and its reply. */
export function roundTripMs({ delayMs = 0, medium = { mbps: Infinity } }) {
  const turn = (medium.turnMs ?? 0) + msFor(64 + PACKET.bytes - PACKET.tcpPayload, medium.mbps);
  return 2 * (delayMs + turn + (medium.delayMs ?? 0) + (medium.jitterMs ?? 0) / 2);
}

/** The median time until a broadcast of one small packet, sent at any moment, has arrived. */
export const broadcastMs = ({ delayMs = 0, medium }) =>
  delayMs +
  (medium.beaconMs ?? 0) / 2 +
  (medium.turnMs ?? 0) +
  (medium.delayMs ?? 0) +
  (medium.jitterMs ?? 0) / 2;
