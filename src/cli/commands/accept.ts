/** `prifi accept`: shows the change that the running client holds back, and takes it if the user agrees (R1). */
import { readKey } from '../../config/home/key-file.js';
import { askAside } from '../../node/control-requests.js';
import type { Handler } from '../command.js';
import { confirm } from '../confirm.js';
import { waitingChange } from '../consent.js';
import { columns, print } from '../output.js';

export const accept: Handler = async (args) => {
  const dir = args.home();
  readKey(dir, 'client');
  // A client that has moved is in rounds, where a question could make an answer late (R10).
  const status = await askAside(dir, 'status');
  const change = await waitingChange(dir, status.role === 'client' && status.move ? status : undefined);
  if (!change) {
    print('Nothing waits for your consent.');
    return 0;
  }
  print(`${change.title}.`, change.why, ...columns(change.rows), change.advice);
  if (!args.flag('yes')) await confirm('Accept this change?', 'The change');
  await change.take();
  print('Accepted. Traffic starts again by itself, once enough members are there.');
  return 0;
};
