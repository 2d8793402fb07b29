/** What a `SeededRelay` does only now and then. `scenario.ts` draws these, and their parameters. */
import { MAX_EARLY_MS, MAX_RELEASE_LEAD_MS } from '../../src/protocol/wire/limits.js';

/** Longer than a simulated client takes to dial again. */
const REDIAL_MS = 215;

function steps(relay, count) {
  for (let i = 0; i < count; i++) relay.step();
}

/** Closes the links of these clients, and takes them back as new. If it closes both, it also starts a new history. */
function cut(relay, { seats, apartMs = 0 }) {
  const { adversary, network } = relay;
  const since = relay.now;
  for (const seat of seats) {
    [...network.relay.links].find(({ peer }) => peer === adversary.honest[seat])?.link.close('cut');
    relay.wait(apartMs);
  }
  relay.wait(REDIAL_MS);
  relay.abandon();
  if (seats.length === 2) relay.startRun();
  else relay.histories[seats[0]] = relay.histories[1 - seats[0]];
  relay.admit(seats);
  relay.turn({ fresh: seats, since, mallory: seats.length === 2 ? 'new' : 'continuing' });
}

/** Ways in which the relay can try to read, in a new epoch, how the client in `seat` reacted to a fork. */
const AFTER_FORK = {
  turn: (relay) => relay.turn(),
  graft(relay, seat) {
    relay.histories[seat] = relay.histories[1 - seat];
    relay.turn();
  },
  readmit: (relay, seat) => cut(relay, { seats: [seat] }),
  restart: (relay) => cut(relay, { seats: [0, 1] }),
};

export const MOVES = {
  hold(relay, { seat, ms }) {
    relay.couriers[seat].heldUntil = relay.now + ms;
  },

  turn: (relay, { restart, mallory }) => relay.turn({ restart, mallory }),

  'mark-new': (relay, { seats }) => relay.turn({ fresh: seats }),

  cut,

  fork(relay, { seat, by, rounds, then }) {
    relay.step((body) => [body, body].with(seat, relay.composer.vary(body, relay.round, by)));
    steps(relay, rounds);
    AFTER_FORK[then](relay, seat);
  },

  /** A client that is told that it is alone gives up its place, and must be marked new. */
  waiting(relay, { seats, cause, rounds }) {
    const since = relay.now;
    const tell = (message) =>
      seats.forEach((seat) => relay.couriers[seat].send({ type: 'waiting', ...message }));
    tell({ cause, detail: 0 });
    steps(relay, rounds);
    tell({ cause: 'nothing', detail: 0 });
    relay.turn({ fresh: cause === 'members' ? seats : [], since });
  },

  'bad-times'(relay, { how }) {
    relay.step((body) => {
      const ahead = body.cutoff + 2 * MAX_EARLY_MS;
      const times = {
        falling: { cutoff: 0 },
        'far-ahead': { cutoff: ahead, release: ahead },
        'long-lead': { release: body.release + MAX_RELEASE_LEAD_MS },
      }[how];
      return Array(2).fill({ ...body, ...times });
    });
  },
};
