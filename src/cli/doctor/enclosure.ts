/** Whether `prifi exec` works here. The client runs without it, so an obstacle is a note. */
import { findObstacle } from '../exec/enclosure.js';
import { canRefuseOutsideSockets } from '../exec/privileges.js';
import { note, ok, type Finding } from './finding.js';

export async function checkEnclosure(): Promise<Finding> {
  const obstacle = await findObstacle();
  if (obstacle) {
    const text = `"prifi exec" cannot run here, and only its settings hold a browser in the tunnel. ${obstacle.problem}`;
    return { ...note('exec', text), mend: obstacle.nextStep };
  }
  const works = '"prifi exec" can hold a program in the tunnel.';
  return canRefuseOutsideSockets()
    ? ok('exec', works)
    : ok(
        'exec',
        `${works} This kernel cannot block Unix sockets, so those that exist at its start are hidden.`,
      );
}
