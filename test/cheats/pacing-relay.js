/**
 * A real relay that keeps a log, and can choose when each client gets each round:
 * `node test/cheats/pacing-relay.js relay --home DIR … PROGRAM`, where PROGRAM is the `bin/prifi.js` of any build.
 *
 * Every client gets the same signed rounds. Holds apply to links alone, so the broadcast must be off for them.
 * Each line of standard input is a JSON object, and is answered with the log since the line before. Its fields:
 *
 *   play      `carousel` or `pairs` takes over the pace of rounds, and `honest` gives it back
 *   periodMs  the least time between rounds in those plays
 *   holdMs    how long `pairs` holds a round
 *   edge      `pairs` holds a prompt for longer: until the last moment at which a client reports no lateness
 *   leadMs    fixes the time from cut-off to release, and keeps members however often they are late
 */
import { createInterface } from 'node:readline';
import { importFrom } from '../../bench/builds.js';
import { marksIn } from '../../bench/sender/marks.js';
import { shuffled } from '../../bench/statistics.js';
import { patch, patchClass, read, releasesOf } from '../../build/harness/inside.js';

const program = process.argv.at(-1);
const [{ main }, { Rounds }, { Dispatch }, { RelayEpoch }] = await Promise.all(
  ['main', 'rounds', 'downstream', 'epoch'].map((name) => importFrom(program, name)),
);

const MOST_LOGGED = 1 << 16;
/** How the time that `pairs` leaves for a reply moves after each one. */
const ALLOWANCE = { firstMs: 2, stepMs: 0.1, mostMs: 20 };
/** How long before its release `edge` lets a prompt go. It settles where one prompt in ten brings a notice. */
const MARGIN = { firstMs: 3, downMs: 0.03, upMs: 0.3, mostMs: 10 };

const now = () => performance.now();
const sleeper = new Int32Array(new SharedArrayBuffer(4));

/** Timers are a millisecond coarse, so the last stretch is slept through. */
function at(time, action) {
  const finish = () => {
    Atomics.wait(sleeper, 0, 0, Math.max(0, time - now()));
    action();
  };
  if (time - now() < 2) setImmediate(finish);
  else setTimeout(finish, time - now() - 1);
}

// The log

const emptyLog = () => ({ sent: [], answers: [], notices: [], prompts: [], writes: [] });
let log = emptyLog();
const note = (list, entry) => log[list].length < MOST_LOGGED && log[list].push(entry);

let settings = { play: 'honest' };
/** The relay's loop of rounds, and the round whose records or slots it is working on. */
let rounds, current;
/** For `pairs`: the latest round with a marked record, and the clients that get it late. */
let prompt;
let allowanceMs = ALLOWANCE.firstMs;
let marginMs = MARGIN.firstMs;

const watched = new WeakSet();
const isNew = (object) => !watched.has(object) && watched.add(object);

function watchLink({ name, peer }) {
  if (!isNew(peer)) return;
  patch(read(peer, 'owner'), 'message', (handle, message) => {
    if (message.type === 'answer') note('answers', { name, round: message.round, time: now() });
    if (message.type === 'late') onNotice(name, message.notice);
    handle(message);
  });
}

function watchFlows(flows) {
  if (!flows || !isNew(flows)) return;
  patch(flows, 'pull', (pull, ...limits) => {
    const packets = pull(...limits);
    for (const id of packets.flatMap(({ packet }) => marksIn(packet))) onPrompt(id);
    return packets;
  });
  patch(flows, 'receive', (receive, pseudonym, packet) => {
    for (const id of marksIn(packet)) onWrite(id);
    return receive(pseudonym, packet);
  });
}

patchClass(RelayEpoch, 'relayEpoch.planRecords', function (plan, round, ...limits) {
  current = round;
  watchFlows(read(this, 'flows'));
  return plan(round, ...limits);
});
patchClass(RelayEpoch, 'relayEpoch.readSlot', (readSlot, flows, tally, slot) => {
  current = tally.round;
  return readSlot(flows, tally, slot);
});

// Holding rounds

const memberNames = () => read(rounds, 'members').map(({ link }) => link.name);

/** The sends that wait, for each client by name. */
const held = new Map();

function letGo(name, throughRound = Infinity) {
  const queue = held.get(name) ?? [];
  while (queue[0]?.round <= throughRound) queue.shift().send();
}

function onPrompt(id) {
  if (settings.play !== 'pairs') return;
  const names = shuffled(memberNames());
  prompt = { id, round: current, held: names.slice(0, names.length >> 1) };
  note('prompts', prompt);
  marginMs = Math.max(0, marginMs - MARGIN.downMs);
}

function onNotice(name, notice) {
  note('notices', { name, ...notice });
  if (prompt?.round !== notice.through || prompt.noticed) return;
  prompt.noticed = true;
  marginMs = Math.min(MARGIN.mostMs, marginMs + MARGIN.upMs);
}

/**
 * A reply tells the most when it is as likely to catch the round after its prompt as to miss it. So the time left
 * for it shrinks after a catch and grows after a miss.
 */
function onWrite(id) {
  note('writes', { id, round: current });
  if (prompt?.id !== id) return;
  const step = current === prompt.round + 1 ? -ALLOWANCE.stepMs : ALLOWANCE.stepMs;
  allowanceMs = Math.min(ALLOWANCE.mostMs, Math.max(0, allowanceMs + step));
}

/** Each play lets a client's waiting rounds go, now or later, when `round` has joined them. */
const PLAYS = {
  honest: (name) => letGo(name),

  /** The client at place i of n, by name, gets bunches of n rounds that begin at rounds ≡ i (mod n). */
  carousel(name, round) {
    const names = memberNames().sort();
    if ((round + 1) % names.length === names.indexOf(name)) letGo(name);
  },

  /** Half of the clients get a prompt late and the next round at once, and the other half the reverse. */
  pairs(name, round) {
    const lateRound = prompt && prompt.round + (prompt.held.includes(name) ? 0 : 1);
    const edge = settings.edge && round === prompt?.round ? prompt.releasesAt - marginMs : 0;
    if (round !== lateRound && held.get(name).length === 1) letGo(name);
    else at(Math.max(edge, now() + settings.holdMs), () => letGo(name, round));
  },
};

patchClass(Dispatch, 'dispatch.unicast', function (unicast, member, message) {
  const { name } = member.link;
  if (!held.has(name)) held.set(name, []);
  held.get(name).push({ round: this.round, send: () => unicast(member, message) });
  PLAYS[settings.play](name, this.round);
});

// The pace of rounds

patchClass(Dispatch, 'dispatch.send', function (send, ...inputs) {
  for (const { link } of read(rounds, 'members')) watchLink(link);
  // A build without release times hands a record to the application as soon as it arrives.
  const releasesAt = now() + (releasesOf(rounds)?.untilReleaseMs ?? 0);
  note('sent', { round: this.round, time: now(), releasesAt });
  if (prompt?.round === this.round) prompt.releasesAt = releasesAt;
  return send(...inputs);
});

patchClass(Rounds, 'rounds.poll', (poll) => {
  if (settings.play === 'honest') poll();
});

patchClass(Rounds, 'rounds.open', function (open, ...opening) {
  if (this !== rounds) adopt(this);
  open(...opening);
});

function adopt(loop) {
  rounds = loop;
  const releases = releasesOf(loop);
  if (!releases) return;
  patch(releases.lead, 'leadMs', (leadMs, ...inputs) => settings.leadMs ?? leadMs(...inputs));
  patch(releases.itself, 'onNotice', (judge, ...notice) => ({
    ...judge(...notice),
    ...(settings.leadMs && { alwaysLate: false }),
  }));
}

/** No more rounds are in flight than a play needs. In a queue at a busy client, they would lose their spacing. */
function mayLeave(round) {
  const unconfirmed = read(rounds, 'unconfirmed');
  if (settings.play === 'carousel') return unconfirmed <= memberNames().length;
  return unconfirmed === 0 || prompt?.round === round - 1;
}

function tick(mine) {
  if (settings !== mine) return;
  const epoch = read(rounds, 'epoch');
  const [began, round] = [now(), read(rounds, 'next')];
  if (!epoch?.canSend || !mayLeave(round)) return void setTimeout(tick, 1, mine);
  rounds.send(epoch);
  at(prompt?.round === round ? prompt.releasesAt + allowanceMs : began + mine.periodMs, () => tick(mine));
}

createInterface({ input: process.stdin }).on('line', (line) => {
  const change = JSON.parse(line);
  if (Object.keys(change).length > 0) {
    settings = { play: 'honest', ...change };
    for (const name of held.keys()) letGo(name);
    if (settings.play === 'honest') rounds.poll();
    else tick(settings);
  }
  console.log(JSON.stringify(log));
  log = emptyLog();
});
process.stdin.unref();

await main(process.argv.slice(2, -1));
