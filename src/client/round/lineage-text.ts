/** What the user reads about a lineage. None of it uses the protocol's words. */
import { explain } from '../../node/causes.js';
import type { Explanation } from '../../node/status.js';
import type { Breach, Obstacle, Shortfall, Warning } from './lineage-state.js';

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

const describeBreach = (breach: Breach): string =>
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

export function describeObstacle(obstacle: Obstacle): Explanation {
  switch (obstacle.kind) {
    case 'cooling-down': {
      const breach = describeBreach(obstacle.cause);
      return Number.isFinite(obstacle.leftMs)
        ? explain('client', 'cooling-down', breach, Math.ceil(obstacle.leftMs / 1000))
        : explain('client', 'held-until-renewed', breach);
    }
    case 'no-epoch':
      return explain('client', 'setting-up');
    case 'too-few':
      return explain('client', obstacle.shortfall.kind, describeShortfall(obstacle.shortfall));
    case 'ended':
      return explain('client', 'ended', describeBreach(obstacle.cause));
    case 'no-pseudonym':
      return explain('client', 'too-many-personas');
    case 'proxy-failed':
      return explain('client', 'proxy-failed', BREACHES['proxy-failed']);
    case 'exposed':
      return explain('client', 'exposed', describeExposure(obstacle.candidates));
    case 'finishing':
    case 'moved':
    case 'counting':
      return explain('client', obstacle.kind);
  }
}
