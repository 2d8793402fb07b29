/** What the user reads about a lineage. None of it uses the protocol's words. */
import type { State } from '../../node/status.js';
import type { Breach, Obstacle, Shortfall, Warning } from './lineage-state.js';

export const JOINING = 'Joining the others. This takes a few seconds.';

export const TOO_MANY_NOTICES =
  'Replies to you are held up unusually often. That may be a bad network, or the relay trying to find out who you are. Stop anything sensitive, and tell your administrator.';

const describeShortfall = (shortfall: Shortfall): string =>
  shortfall.kind === 'below-floor'
    ? `You would be hidden among ${shortfall.size}, below your floor of ${shortfall.floor}`
    : `Your buddy ${shortfall.buddy} is not among the members`;

const BREACHES = {
  'marked-new': 'This client lost its place in the network',
  'link-lost': 'The link to the relay broke',
  alone: 'Everybody else has left',
  'early-restart': 'The relay called a restart that the group file does not schedule',
  restart: 'The whole group started afresh, as it does on a schedule',
  'late-notices': 'Replies to you were held up too often, which the strict setting does not put up with',
  'proxy-failed': 'The part of PriFi that serves your applications failed',
  'before-start': 'Traffic was stopped before this client last started',
};

export const describeBreach = (breach: Breach): string =>
  breach.kind === 'shrunk'
    ? `${describeShortfall(breach.shortfall)}, counting those who stayed since your traffic began`
    : BREACHES[breach.kind];

const describeExposure = (candidates: number): string =>
  `Others had connections open before yours began, so you are hidden among only ${candidates}.`;

export function describeWarning(warning: Warning): string {
  switch (warning.kind) {
    case 'exposed':
      return describeExposure(warning.candidates);
    case 'linkable':
      return `Before its connections were reset, this traffic was hidden among ${warning.earlierSet}. Cookies and logins can tie you to that time. Close your browser, run \`prifi renew\`, and use a fresh profile.`;
    case 'at-floor':
      return 'If one more person leaves, your connections will be reset. Finish what you are doing.';
    case 'late-notices':
      return TOO_MANY_NOTICES;
    case 'places-lost':
      return 'People keep dropping out of the network and coming straight back. That may be a bad network, or the relay trying to find out who you are. Stop anything sensitive, and tell your administrator.';
  }
}

export function describeObstacle(obstacle: Obstacle): { state: State; reason: string } {
  switch (obstacle.kind) {
    case 'cooling-down': {
      const seconds = Math.ceil(obstacle.leftMs / 1000);
      const until = Number.isFinite(seconds) ? `for ${seconds} s more` : 'until you run `prifi renew`';
      const advice =
        'Close your browser meanwhile: its open tabs could tie what you do next to what you did before.';
      const reason = `${describeBreach(obstacle.cause)}. Connections were reset, and none is carried ${until}. ${advice}`;
      return { state: 'holding', reason };
    }
    case 'no-epoch':
      return { state: 'joining', reason: JOINING };
    case 'too-few':
      return {
        state: 'waiting',
        reason: `${describeShortfall(obstacle.shortfall)}. Nothing is carried until more people join.`,
      };
    case 'ended':
      return {
        state: 'stopped',
        reason: `${describeBreach(obstacle.cause)}. This persona has ended for good. Start the command again for a new one.`,
      };
    case 'no-pseudonym':
      return {
        state: 'waiting',
        reason:
          'More personas are in use than this network allows at once. Close one. This one is then carried when the group is next reshuffled, within minutes.',
      };
    case 'finishing':
      return {
        state: 'stopped',
        reason:
          'Your connections are closed. PriFi stays for a few minutes, so that your leaving does not point at you.',
      };
    case 'proxy-failed':
      return {
        state: 'holding',
        reason: `${BREACHES['proxy-failed']}, and its connections were lost. Nothing is carried until the group is next reshuffled, within minutes.`,
      };
    case 'exposed':
      return {
        state: 'holding',
        reason: `${describeExposure(obstacle.candidates)} The strict setting waits until that is more.`,
      };
    case 'counting':
      return { state: 'joining', reason: 'Counting how many others have connections open.' };
  }
}
