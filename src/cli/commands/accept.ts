/** `prifi accept`: shows the change that the running client holds back, and takes it if the user agrees (R1). */
import { setTimeout as sleep } from 'node:timers/promises';
import { readKey } from '../../config/home/key-file.js';
import { askAside } from '../../node/control-requests.js';
import type { Handler } from '../command.js';
import { confirm } from '../confirm.js';
import { waitingChange, type Change } from '../consent.js';
import { columns, print } from '../output.js';

/** The side socket's status is up to a second old, so a change that has just come shows only at a second look. */
const STATUS_AGE_MS = 1500;

async function look(dir: string): Promise<Change | undefined> {
  const status = await askAside(dir, 'status');
  return status.role === 'client' ? waitingChange(dir, status) : undefined;
}

export const accept: Handler = async (args) => {
  const dir = args.home();
  readKey(dir, 'client');
  const change = (await look(dir)) ?? (await sleep(STATUS_AGE_MS).then(() => look(dir)));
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
