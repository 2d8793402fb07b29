/**
 * The one table from what a node is waiting for to its state, its cause in words and each role's next step. The status,
 * `prifi doctor`, the log, the dashboard and `/health` all repeat these words. A reason gives no advice that differs
 * from the next step, and neither uses the protocol's words. The keys are public: add to them, never rename.
 */
import type { Group, Role } from '../protocol/group/group.js';
import type { Waiting } from '../protocol/wire/messages.js';
import type { Explanation, State } from './status.js';

export interface Row {
  readonly state: State;
  /** Where a role has always reported this cause under another state. */
  readonly stateOn?: Partial<Record<Role, State>>;
  readonly reason: (...facts: never[]) => string;
  /** Has exactly the roles that can meet this cause. */
  readonly next: Partial<Record<Role, string>>;
  /** The roles on which this is part of ordinary running, so that it is no warning and no problem. */
  readonly usualOn?: readonly Role[];
  /** The code that meets it writes to the log, at a moment of its own choosing. */
  readonly logsItself?: true;
}

const ALL = ['client', 'relay', 'guard'] as const;
const SERVERS = ['relay', 'guard'] as const;

const A_MOMENT = 'Wait a few seconds. If this lasts, run "prifi doctor".';
const SEE_LOG = 'Look at its log, and restart it if this goes on.';
const SIGN_AGAIN = 'Ask the administrator to sign a new group file.';
const SEND_CARD =
  'To take part, send what "prifi card" prints to the administrator, and "prifi join" the file that comes back.';
const HAND_OUT_FILE =
  'Tell them that the change is meant. Each accepts it on their page, or with "prifi accept".';
const NOTHING_HERE = 'Nothing needs doing here. Traffic starts when more members come online.';

const unaccepted = (count: number): string =>
  count === 1
    ? '1 member is connected but has not accepted the group file, as each must after a guard is removed.'
    : `${count} members are connected but have not accepted the group file, as each must after a guard is removed.`;

export const CAUSES = {
  'not-running': {
    state: 'stopped',
    reason: (role: string) => `The ${role} is not running.`,
    next: { client: 'Run prifi client', relay: 'Run prifi relay', guard: 'Run prifi guard' },
    usualOn: ALL,
  },
  'no-answer': {
    state: 'stopped',
    reason: (problem: string) => problem,
    next: { client: SEE_LOG, relay: SEE_LOG, guard: SEE_LOG },
  },

  // A client's way to the relay.
  connecting: {
    state: 'joining',
    reason: () => 'Connecting to the relay.',
    next: { client: A_MOMENT },
    usualOn: ALL,
  },
  'link-closed': {
    state: 'joining',
    reason: (why: string) => `The link to the relay closed (${why}). Connecting again.`,
    next: { client: A_MOMENT },
    usualOn: ALL,
    logsItself: true,
  },
  'relay-unreachable': {
    state: 'joining',
    reason: (detail: string) => `The relay cannot be reached (${detail}).`,
    next: { client: 'Check that you are on its network. PriFi keeps trying, and "prifi doctor" says more.' },
    logsItself: true,
  },
  'wrong-key': {
    state: 'joining',
    reason: (detail: string) =>
      `The relay's address answers with another key than the group file pins (${detail}).`,
    next: { client: 'Tell the administrator: the relay has a new key, or something is posing as it.' },
    logsItself: true,
  },
  'not-admitted': {
    state: 'joining',
    reason: () =>
      'You are no longer in this group, or the relay has an old group file: it does not have this client on its roster.',
    next: { client: 'Ask the administrator to list you, and to give the relay the latest group file.' },
    logsItself: true,
  },
  'link-failed': {
    state: 'joining',
    reason: (detail: string) => `The link to the relay failed (${detail}).`,
    next: { client: 'Check that no sign-in page or proxy is in the way. PriFi keeps trying.' },
    logsItself: true,
  },
  'other-version': {
    state: 'joining',
    reason: (why: string) => why,
    next: { client: 'Have the latest PriFi installed on the older of the two, and start it again.' },
    logsItself: true,
  },

  // The group file and verdicts.
  removed: {
    state: 'stopped',
    reason: () => 'You are no longer in this group: the administrator took you off its roster.',
    next: { client: 'Stop PriFi. If this is a mistake, ask the administrator to add you again.' },
  },
  'not-listed': {
    state: 'stopped',
    reason: (role: string) =>
      `You are no longer in this group, or have not been added yet: this ${role} is not on the roster.`,
    next: { client: SEND_CARD, guard: SEND_CARD },
  },
  'place-refused': {
    state: 'waiting',
    reason: () =>
      'A guard has not accepted your invitation: it heard of it only after its expiry, or somebody else has used it.',
    next: { client: 'Tell the administrator, who can let you in with "prifi group publish".' },
  },
  'no-group-file': {
    state: 'joining',
    reason: () => 'Waiting for the first group file.',
    next: {
      relay: 'The administrator sends it with "prifi group publish" or "prifi group invite".',
      guard: 'The relay brings it, once the administrator has added this guard and published.',
    },
    usualOn: ALL,
  },
  'no-channel': {
    state: 'stopped',
    reason: (name: string | undefined) => `No channel${name ? ` called ${name}` : ''} admits this client.`,
    next: { client: 'Ask the administrator which channel lists you, and check "channel" in config.toml.' },
  },
  'needs-consent': {
    state: 'waiting',
    reason: () => 'A new group file drops a guard, and nothing is carried until you accept that.',
    next: {
      client:
        'Ask the administrator whether it is meant. Then accept it with "prifi open" or "prifi accept".',
    },
  },
  moved: {
    state: 'holding',
    reason: () =>
      'The relay is now reached another way, as when you leave the office or come back. You would be hidden among other people than before, and nothing is carried until you accept that.',
    next: {
      client:
        'If you have moved, close your browser and run "prifi accept". If you have not, the relay may be testing you: tell your administrator.',
    },
  },
  'others-must-consent': {
    state: 'waiting',
    reason: (count: number) => `${unaccepted(count)} Too few are left to hide anybody.`,
    next: {
      client: 'Ask the others to look at "prifi status". Traffic starts when enough of them have accepted.',
      relay: HAND_OUT_FILE,
      guard: 'Tell the administrator, who must ask the members to accept the change.',
    },
  },
  'rival-file': {
    state: 'waiting',
    stateOn: { guard: 'joining' },
    reason: () => 'The relay holds another group file with the same serial.',
    next: { client: SIGN_AGAIN, guard: SIGN_AGAIN },
  },
  'relay-cheated': {
    state: 'stopped',
    reason: () =>
      'The relay sent this computer two versions of one message, which an honest relay never does.',
    next: { client: 'Do not go around the proxy. Tell the administrator before you start PriFi again.' },
  },
  convicted: {
    state: 'stopped',
    reason: (verdict: string) => `The ${verdict}.`,
    next: {
      client:
        'Do not go around the proxy. Tell the administrator, and keep the evidence in your home folder.',
      relay: 'Check the evidence with "prifi verify". Then remove or readmit that node, and sign again.',
      guard: 'Tell the administrator, and keep the evidence in the home folder.',
    },
  },

  // Who is there.
  'no-relay': {
    state: 'joining',
    reason: () => 'Waiting for the relay to dial.',
    next: {
      guard:
        'If this lasts, ask the administrator whether the relay runs, lists this guard and can reach it.',
    },
    usualOn: ALL,
  },
  'guard-away': {
    state: 'waiting',
    reason: (name: string) => `Waiting for guard ${name}: the network runs only with every guard.`,
    next: {
      client: 'Tell the administrator if this lasts. Traffic resumes when the guard is back.',
      relay:
        'Ask its keeper to start it, or to look at "prifi status" there. If it is gone for good, remove it.',
      guard: 'Nothing needs doing here. Traffic resumes when that guard is back.',
    },
  },
  alone: {
    state: 'waiting',
    reason: () => 'Waiting for a second client: nobody can hide alone.',
    next: {
      client: 'Ask other members to start PriFi. Traffic starts by itself.',
      relay: NOTHING_HERE,
      guard: NOTHING_HERE,
    },
    usualOn: SERVERS,
  },
  'backed-off': {
    state: 'waiting',
    reason: (seconds: number) =>
      `This client was late or rejoined too often, so the relay lets it in after ${seconds} s.`,
    next: { client: 'Leave it running. If this comes again, look for a poor signal or a busy machine.' },
  },
  'setting-up': {
    state: 'joining',
    reason: () => 'Joining the others. This takes a few seconds.',
    next: { client: A_MOMENT },
    usualOn: ALL,
  },
  'admitting-members': {
    state: 'joining',
    reason: () => 'Setting up with the clients.',
    next: { relay: A_MOMENT, guard: A_MOMENT },
    usualOn: ALL,
  },

  // A server that runs, though members are not carried. It cannot know a member's own floor, and goes by the channel's.
  'few-members': {
    state: 'ready',
    reason: (channel: string, members: number, floor: number) =>
      `Nobody can be carried on the channel "${channel}" unless they accept hiding among only ${members}: its floor is ${floor} members online.`,
    next: { relay: NOTHING_HERE, guard: NOTHING_HERE },
    usualOn: SERVERS,
  },
  'some-must-consent': {
    state: 'ready',
    reason: (count: number) => unaccepted(count),
    next: { relay: HAND_OUT_FILE },
  },

  // One persona of a client.
  'below-floor': {
    state: 'waiting',
    reason: (shortfall: string) => `${shortfall}. Nothing is carried until more people join.`,
    next: { client: 'Wait for more people to join. Traffic starts by itself.' },
  },
  'no-buddy': {
    state: 'waiting',
    reason: (shortfall: string) => `${shortfall}. Nothing is carried without them.`,
    next: { client: 'Ask your buddy to start PriFi. Traffic starts by itself.' },
  },
  'cooling-down': {
    state: 'holding',
    reason: (breach: string, seconds: number) =>
      `${breach}. Connections were reset, and none is carried for ${seconds} s more.`,
    next: {
      client:
        'Close your browser, since its open tabs could tie what you do next to what you did before. Then wait, or run "prifi renew".',
    },
    logsItself: true,
  },
  'held-until-renewed': {
    state: 'holding',
    reason: (breach: string) =>
      `${breach}. Connections were reset, and none is carried until you run "prifi renew".`,
    next: {
      client:
        'Close your browser, since its open tabs could tie what you do next to what you did before. Then run "prifi renew".',
    },
    logsItself: true,
  },
  exposed: {
    state: 'holding',
    reason: (exposure: string) => `${exposure} The strict setting waits until that is more.`,
    next: { client: 'Wait for more people to join, or for the others to close their connections.' },
  },
  counting: {
    state: 'joining',
    reason: () => 'Counting how many others have connections open.',
    next: { client: A_MOMENT },
    usualOn: ALL,
  },
  'too-many-personas': {
    state: 'waiting',
    reason: () => 'More personas are in use than this network allows at once.',
    next: {
      client: 'Close one. This one is then carried when the group is next reshuffled, within minutes.',
    },
  },
  'proxy-failed': {
    state: 'holding',
    reason: (breach: string) =>
      `${breach}, and its connections were lost. Nothing is carried until the group is next reshuffled, within minutes.`,
    next: { client: 'Close your browser, and wait. If this comes again, report it with the log.' },
    logsItself: true,
  },
  ended: {
    state: 'stopped',
    reason: (breach: string) => `${breach}. This persona has ended for good.`,
    next: { client: 'Start the command again for a new one.' },
  },
  finishing: {
    state: 'stopped',
    reason: () =>
      'Your connections are closed. PriFi stays for a few minutes, so that your leaving does not point at you.',
    next: { client: 'Keep this machine awake and on the network until PriFi has left.' },
    usualOn: ALL,
  },
  leaving: {
    state: 'stopped',
    reason: () => 'Leaving the network.',
    next: { client: 'Start the client again when you need it.' },
    usualOn: ALL,
  },
} as const satisfies Record<string, Row>;

export type Cause = keyof typeof CAUSES;

/** Undefined for no cause, and for one that only a later release knows. */
export const rowOf = (cause: string | undefined): Row | undefined =>
  cause !== undefined && Object.hasOwn(CAUSES, cause) ? CAUSES[cause as Cause] : undefined;

export const isUsual = (role: Role, cause: string | undefined): boolean =>
  rowOf(cause)?.usualOn?.includes(role) ?? false;

export function explain<C extends Cause>(
  role: Role & keyof (typeof CAUSES)[C]['next'],
  cause: C,
  ...facts: Parameters<(typeof CAUSES)[C]['reason']>
): Explanation {
  const { state, stateOn, reason, next }: Row = CAUSES[cause];
  return {
    state: stateOn?.[role] ?? state,
    cause,
    reason: reason(...(facts as never[])),
    nextStep: next[role] ?? A_MOMENT,
  };
}

/** What a relay's `waiting` message means to this role. */
export function explainWaiting(
  role: Role,
  group: Group,
  { cause, detail }: Waiting,
): Explanation | undefined {
  switch (cause) {
    case 'nothing':
      return undefined;
    case 'guard':
      return explain(role, 'guard-away', group.guards[detail]?.name ?? String(detail + 1));
    case 'members':
      return detail > 0 ? explain(role, 'others-must-consent', detail) : explain(role, 'alone');
    case 'back-off':
      return explain('client', 'backed-off', detail);
    case 'place':
      return explain('client', 'place-refused');
  }
}

/** The running channels that have fewer members than their floor. */
export function shortChannels(
  role: 'relay' | 'guard',
  group: Group,
  channels: readonly { readonly state: State; readonly members: number }[],
): Explanation[] {
  return group.channels.flatMap(({ name, floor }, index) => {
    const { state, members = 0 } = channels[index] ?? {};
    return state === 'ready' && members < floor ? explain(role, 'few-members', name, members, floor) : [];
  });
}

/** A running node of an earlier release reports no next step, so its state alone has to give one. */
export function nextStepOf({ state, nextStep }: Pick<Explanation, 'state'> & Partial<Explanation>): string {
  if (nextStep !== undefined) return nextStep;
  if (state === 'holding') return CAUSES['cooling-down'].next.client;
  return state === 'stopped' ? 'Tell the administrator.' : 'If this lasts, run "prifi doctor".';
}

/** The cause and the next step, for a place that has one line. */
export const inOneLine = ({ reason, nextStep }: Partial<Explanation>): string =>
  [reason, nextStep].filter((part) => part !== undefined).join(' ');
