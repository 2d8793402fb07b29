/** `prifi renew`: starts one of the running client's personas afresh (R20). */
import { readKey } from '../../config/home/key-file.js';
import { ask } from '../../node/control-requests.js';
import type { Handler } from '../command.js';
import { print } from '../output.js';

export const renew: Handler = async (args) => {
  readKey(args.home(), 'client');
  const name = args.optionalText('name');
  await ask(args.home(), name === undefined ? 'renew' : 'renew-persona', undefined, name);
  print(
    `Starting afresh. The connections of the ${name === undefined ? 'default persona' : `persona "${name}"`} are closed, and new ones work within seconds.`,
    'Close the programs that used it before you go on, and give a browser a fresh profile. Open tabs, cookies and logins link you to what you did before.',
  );
  return 0;
};
