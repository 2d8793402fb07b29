/** The bounds of one gateway. They hold whatever its programs send, and keep it from filling the client's proxy port. */

export const LIMITS = {
  /** TCP connections that are being opened or carried. One more is refused. */
  connections: 2048,
  /** Closed ones whose last packets are still passed on. The oldest gives way. */
  closedConnections: 8192,
  /** Longer than the kernel's longest pause between two probes of a reader that has stopped, which is 120 s. */
  closedIdleMs: 150_000,
  /** From the exit's answer until the program has completed its handshake. */
  acceptMs: 30_000,
  /** Longer than the proxy port's own wait for the tunnel, which normally decides. */
  replyMs: 130_000,
  /** UDP associations. The least recently used gives way. */
  associations: 256,
  /** RFC 4787 asks a NAT for at least two minutes. */
  associationIdleMs: 180_000,
  /** Destination ports that one association remembers. */
  ports: 1024,
  /** Datagrams, and their bytes, that wait for one association to open. */
  waitingDatagrams: 64,
  waitingBytes: 128 * 1024,
  /** Of a question to the resolver, and of a silent TCP connection to it. */
  queryBytes: 1024,
  resolverIdleMs: 10_000,
} as const;
