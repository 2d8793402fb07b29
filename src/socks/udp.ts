/**
 * The application's end of a UDP association: a loopback socket that serves exactly one sender. The first
 * well-formed datagram from the right machine pins that sender, and replies go to nobody else.
 */
import { Destination, type Association, type Dialer } from '../protocol/flows/dialer.js';
import { isLoopback, isUnspecified, parseIpAddress } from '../transport/host-syntax.js';
import { DatagramSocket } from '../transport/udp/datagram-socket.js';
import type { Refusal } from './dialect.js';
import { unwrapDatagram, wrapDatagram } from './socks5-wire.js';

export interface UdpOptions {
  /** Asked at the moment of the request, since a persona's dialer is not to be kept. */
  readonly dialer: () => Dialer | Refusal;
  /** The two ends of the TCP connection that asked. */
  readonly localAddress: string;
  readonly peerAddress: string;
  /** The sender that the request named. */
  readonly from: Destination | undefined;
  /** Where a datagram really goes, if anywhere. */
  route(dialer: Dialer, to: Destination): Destination | undefined;
}

export interface UdpEvents {
  opened(bound: Destination): void;
  failed(failure: Refusal): void;
  closed(): void;
}

/**
 * The sender that the request says datagrams will come from. Some programs put their destination or their LAN
 * address there, so the claim is enforced only if it is a loopback or unspecified address.
 */
function claimedSender({ from, peerAddress }: UdpOptions): { address: string; port: number } {
  const address = from && parseIpAddress(from.host);
  if (address && isLoopback(address)) return { address: from.host, port: from.port };
  return { address: peerAddress, port: address && isUnspecified(address) ? from.port : 0 };
}

/** Returns the function that ends the association, which must also be called after `failed` and `closed`. */
export function serveUdp(options: UdpOptions, events: UdpEvents): () => void {
  const claimed = claimedSender(options);
  let sender: { address: string; port: number } | undefined;
  let association: Association | undefined;
  /** The persona's dialer, once the association is open. */
  let open: Dialer | undefined;

  const admits = (address: string, port: number): boolean =>
    sender
      ? address === sender.address && port === sender.port
      : (address === claimed.address || address === options.peerAddress) &&
        (claimed.port === 0 || port === claimed.port);

  const socket = new DatagramSocket(options.localAddress, {
    failed: () => events.failed('not-ready'),
    bound(port) {
      const dialer = options.dialer();
      if (typeof dialer === 'string') {
        events.failed(dialer);
        return;
      }
      association = dialer.associate({
        opened() {
          open = dialer;
          events.opened(new Destination(options.localAddress, port));
        },
        failed(failure) {
          association = undefined;
          events.failed(failure);
        },
        closed() {
          association = undefined;
          events.closed();
        },
        datagram(from, bytes) {
          const datagram = wrapDatagram(from, bytes);
          if (sender && datagram) socket.send(datagram, sender.address, sender.port);
        },
      });
    },
    datagram(bytes, address, port) {
      const datagram = open && admits(address, port) ? unwrapDatagram(bytes) : undefined;
      if (!open || !datagram) return;
      sender ??= { address, port };
      const to = options.route(open, datagram.to);
      if (to) association?.send(to, datagram.rest);
    },
  });

  return () => {
    socket.close();
    association?.close();
    association = undefined;
  };
}
