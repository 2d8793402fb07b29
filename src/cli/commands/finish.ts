/** `prifi finish`: a persona that ends as its owner leaves points at that owner, so the two are set apart. */
import { readKey } from '../../config/home/key-file.js';
import { ask } from '../../node/control-requests.js';
import type { Handler } from '../command.js';
import { print } from '../output.js';
import { leavingLines } from './status-text.js';

export const finish: Handler = async (args) => {
  readKey(args.home(), 'client');
  const status = await ask(args.home(), 'finish');
  if (status.role === 'client') print(...leavingLines(status.leavingInSeconds ?? 0));
  return 0;
};
