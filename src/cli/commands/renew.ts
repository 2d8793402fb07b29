/** `prifi renew`: ends the running client's lineage (R17). */
import { readKey } from '../../config/home/key-file.js';
import { ask } from '../../node/control-requests.js';
import type { Handler } from '../command.js';
import { print } from '../output.js';

export const renew: Handler = async (args) => {
  readKey(args.home(), 'client');
  await ask(args.home(), 'renew');
  print(
    'Starting afresh. Your connections are closed, and new ones work again in a few seconds.',
    'Close your browser before you go on, and use a fresh profile. Open tabs, cookies and logins link you to what you did before.',
  );
  return 0;
};
