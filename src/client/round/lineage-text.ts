/** What the user reads about a lineage. None of it uses the protocol's words. */
import type { State } from '../../node/status.js';
import type { Breach, Exposure, Obstacle, Shortfall } from './lineage-state.js';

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
  'late-notices': 'Replies to you were held up too often, which the strict setting does not put up with',
  'proxy-failed': 'The part of PriFi that serves your applications failed',
  'before-start': 'Traffic was stopped before this client last started',
};

export const describeBreach = (breach: Breach): string =>
  breach.kind === 'shrunk'
    ? `${describeShortfall(breach.shortfall)}, counting those who stayed since your traffic began`
    : BREACHES[breach.kind];

export const describeExposure = ({ hiddenAmong, members }: Exposure): string =>
  `Others had connections open before you joined, so yours hide among only about ${hiddenAmong} of the ${members} members.`;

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
    case 'spent':
      return {
        state: 'holding',
        reason:
          'Starting afresh. Traffic is carried again when the group is next reshuffled, within minutes.',
      };
    case 'proxy-failed':
      return {
        state: 'holding',
        reason: `${BREACHES['proxy-failed']}, and its connections were lost. Nothing is carried until the group is next reshuffled, within minutes.`,
      };
    case 'exposed': {
      const why = obstacle.exposure ? `${describeExposure(obstacle.exposure)} ` : '';
      return { state: 'holding', reason: `${why}The strict setting waits for a common restart.` };
    }
    case 'counting':
      return { state: 'joining', reason: 'Counting how many others have connections open.' };
  }
}
