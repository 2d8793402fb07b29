/** A `Dialer` that is told whose account pays for each flow. One that has no costs may ignore that. */
import type {
  Association,
  AssociationEvents,
  Destination,
  Stream,
  StreamEvents,
} from '../../protocol/flows/dialer.js';
import type { Account } from './budget.js';

export interface ChargingDialer {
  connect(to: Destination, events: StreamEvents, account?: Account): Stream;
  associate(events: AssociationEvents, account?: Account): Association;
}
