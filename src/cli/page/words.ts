/**
 * What the pages and notifications say, for someone who never opens a terminal. The words are chosen by a key and are
 * all fixed here, so nothing that a relay sends, and no name, can get into them.
 */
import type { Cause } from '../../node/causes.js';
import type { FailedRequest } from '../../node/feed.js';
import type { ClientStatus, PersonaStatus } from '../../node/status.js';
import type { Failure } from '../../protocol/flows/dialer.js';
import type { CAUSES } from '../../node/causes.js';

export type Words = readonly [what: string, whatToDo: string];

type ClientCause = { [C in Cause]: 'client' extends keyof (typeof CAUSES)[C]['next'] ? C : never }[Cause];

const MOMENT = 'This takes a few seconds.';
const TELL = 'Tell your administrator.';
const BY_ITSELF = 'PriFi goes on by itself.';
const CLOSE_THEM = 'Close the programs that used it, since they could tie what you do next to what you did.';
const CONNECTING: Words = ['PriFi is connecting to your group.', MOMENT];

const CAUSE_WORDS: Record<ClientCause, Words> = {
  'not-running': [
    'PriFi is not running.',
    'Start it when you want to browse privately, or to help hide the others.',
  ],
  'no-answer': ['PriFi has stopped responding.', 'Restart the computer if this lasts.'],
  connecting: CONNECTING,
  'link-closed': CONNECTING,
  'setting-up': CONNECTING,
  counting: CONNECTING,
  'relay-unreachable': [
    "PriFi cannot reach your group's relay.",
    "Check that you are on your office's network. PriFi keeps trying.",
  ],
  'wrong-key': ["Something answers in place of your group's relay.", `PriFi does not talk to it. ${TELL}`],
  'not-admitted': ['The relay does not know you as a member.', TELL],
  'link-failed': [
    'Something is in the way of the connection.',
    'If this network has a sign-in page, sign in there first.',
  ],
  'other-version': [
    'Your PriFi and the relay are too different in age.',
    `One of them needs an update. ${TELL}`,
  ],
  removed: [
    'You are no longer in this group.',
    'If that is a mistake, ask your administrator for a new invitation.',
  ],
  'not-listed': ['You are not on the list of members.', 'Ask your administrator for an invitation.'],
  'place-refused': ['A guard has not accepted your invitation.', TELL],
  'no-channel': ['Your settings do not fit this group.', TELL],
  'needs-consent': ['A change to your group waits for your consent.', 'Read about it on your PriFi page.'],
  moved: [
    'You seem to have changed networks, which waits for your consent.',
    'Read about it on your PriFi page.',
  ],
  'others-must-consent': [
    'Too few of the others have accepted a change to the group.',
    'Ask them to open PriFi.',
  ],
  'rival-file': ['You and the relay have different lists of members.', TELL],
  'relay-cheated': ['The relay was caught cheating.', `Stop anything sensitive. ${TELL}`],
  convicted: ['A computer of your group was caught cheating.', `Stop anything sensitive. ${TELL}`],
  'guard-away': [
    "One of your group's guards is away.",
    `${BY_ITSELF} If this lasts, tell your administrator.`,
  ],
  alone: [
    'Nobody else is online, and nobody can hide alone.',
    `Ask your colleagues to start PriFi. ${BY_ITSELF}`,
  ],
  'backed-off': [
    'Your connection dropped too often, so you have to wait a little.',
    'Move closer to the Wi-Fi, or use a cable.',
  ],
  'below-floor': [
    'Too few people are online to hide you.',
    `Ask your colleagues to start PriFi. ${BY_ITSELF}`,
  ],
  'no-buddy': ['Someone whom you chose to rely on is not online.', `Ask them to start PriFi. ${BY_ITSELF}`],
  'cooling-down': [
    'It was cut off, because it could no longer be hidden well.',
    `${CLOSE_THEM} Then wait, or start afresh.`,
  ],
  'held-until-renewed': [
    'It was cut off, because it could no longer be hidden well.',
    `${CLOSE_THEM} Then start afresh.`,
  ],
  exposed: ['Too few of the others could be taken for you just now.', `Wait for more people. ${BY_ITSELF}`],
  'too-many-personas': [
    'Too many private browsers and programs are in use at once.',
    'Close one, and wait a few minutes.',
  ],
  'proxy-failed': [
    'A part of PriFi failed, and is starting again.',
    'Close your private browsers, and wait a few minutes.',
  ],
  ended: ['It could no longer be hidden well, so it has ended.', 'Open a new private browser.'],
  finishing: [
    'Your connections are closed. PriFi stays a little, so that your leaving does not point at you.',
    'Keep this computer awake and on the network until then.',
  ],
  leaving: ['PriFi is leaving the group.', 'Start it again when you need it.'],
};

const lookUp = <T>(table: Readonly<Record<string, T>>, key: string | undefined): T | undefined =>
  key !== undefined && Object.hasOwn(table, key) ? table[key] : undefined;

export const wordsFor = (cause: string | undefined): Words =>
  lookUp(CAUSE_WORDS, cause) ?? [
    'PriFi carries nothing just now.',
    'If this lasts, tell your administrator.',
  ];

const SUSPECT = `That may be poor Wi-Fi, or someone trying to find out who you are. Stop anything sensitive. ${TELL}`;

const WARNING_WORDS: Record<string, Words> = {
  'at-floor': ['If one more person leaves, this will be cut off.', 'Finish and save what you are doing.'],
  exposed: ['Fewer people than usual could be taken for you.', 'Wait with anything sensitive.'],
  linkable: [
    'Cookies and logins can tie this to an earlier time, when fewer people hid you.',
    'Close the programs that use it, and start afresh.',
  ],
  'late-notices': ['Replies to you are held up unusually often.', SUSPECT],
  'places-lost': ['People keep dropping out and coming straight back.', SUSPECT],
};

export const warningsOf = ({ warningCauses = [] }: PersonaStatus): Words[] =>
  warningCauses.map((cause) => lookUp(WARNING_WORDS, cause) ?? ['Something is unusual.', TELL]);

const FAILURE_WORDS: Record<Failure, string> = {
  'not-ready': 'PriFi could not carry it at that moment. Try again.',
  'refused-by-policy': "Your group's rules do not allow this address.",
  'network-unreachable': "Your group's relay has no way to that part of the Internet.",
  'host-unreachable': 'No site of that name was found. Check the spelling.',
  'connection-refused': 'The site turned the connection down.',
  'timed-out': 'The site did not answer in time.',
};

export const whyItFailed = ({ failure, cause }: FailedRequest): string =>
  cause === undefined ? FAILURE_WORDS[failure] : wordsFor(cause)[0];

/** How `prifi browser` begins its last words when its persona has ended. */
export const WAS_CLOSED = 'The browser was closed';

export const DO_NOT_GO_AROUND =
  'Do not use your usual browser instead: your network would see that it is you.';

/** These hold up one persona alone. A new private browser works meanwhile. */
const OWN_CAUSES: readonly (string | undefined)[] = [
  'cooling-down',
  'held-until-renewed',
  'too-many-personas',
];

export const isWorking = ({ state, cause }: ClientStatus): boolean =>
  state === 'ready' || OWN_CAUSES.includes(cause);

export const needsInvitation = ({ cause = '' }: ClientStatus): boolean =>
  ['removed', 'not-listed', 'not-admitted'].includes(cause);

export const isInUse = ({ kind, ageSeconds }: PersonaStatus): boolean => kind === 'command' || ageSeconds > 0;

export const isBrowser = ({ kind, name }: PersonaStatus): boolean =>
  kind === 'command' && name.startsWith('browser-');

/** A browser's own page shows the same mark, so that the user can tell two browsers apart. */
export const markOf = (name: string): string => name.slice(-3).toUpperCase();

export function labelOf(name: string): string {
  if (name === 'default') return 'Other programs';
  if (/^browser-[\da-f]{6}$/.test(name)) return `Private browser ${markOf(name)}`;
  return /^exec-[\da-f]{6}$/.test(name) ? `Command ${markOf(name)}` : name;
}

export function duration(seconds: number): string {
  const [count, unit] =
    seconds < 90 ? [seconds, 'second'] : seconds < 5400 ? [seconds / 60, 'minute'] : [seconds / 3600, 'hour'];
  return `${Math.round(count)} ${unit}${Math.round(count) === 1 ? '' : 's'}`;
}

export function amount(bytes: number): string {
  if (bytes < 999_500) return `${Math.round(bytes / 1e3)} kB`;
  return bytes < 1e9 ? `${(bytes / 1e6).toFixed(bytes < 1e7 ? 1 : 0)} MB` : `${(bytes / 1e9).toFixed(1)} GB`;
}
