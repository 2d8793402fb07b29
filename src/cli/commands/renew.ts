/** `prifi renew`: ends the running client's lineage (R17). */
import { readKey } from '../../config/home/key-file.js';
import { ask } from '../../node/control-requests.js';
import type { Handler } from '../command.js';
import { print } from '../output.js';

export const renew: Handler = async (args) => {
  readKey(args.home(), 'client');
  await ask(args.home(), 'renew');
  print(
    'The lineage has ended, and its connections with it. A new one can start with the next epoch.',
    'Cookies and logins still link you to what you did before: restart the browser on a fresh profile.',
  );
  return 0;
};
