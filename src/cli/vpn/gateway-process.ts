/** The process that reads the machine's packets. It opens the device as root, and gives root up before the first one. */
import { messageOf } from '../../config/errors.js';
import { ADDRESSES } from '../../gateway/addresses.js';
import { startGateway } from '../../gateway/gateway.js';
import { libc, must } from '../../gateway/linux/libc.js';
import { listenOn, openTun } from '../../gateway/linux/tun.js';
import { DEVICE, readState } from './state.js';

/** It needs nothing but the proxy port, so it does not get the client's user, who can read the keys. */
const NOBODY = 65_534;
const PR_SET_NO_NEW_PRIVS = 38;

/** To the process that started this one. */
export interface Outcome {
  readonly problem?: string;
}

async function carry(): Promise<void> {
  const proxy = readState()?.proxy;
  if (!proxy || !process.setgroups || !process.setgid || !process.setuid) throw new Error('the VPN is down');
  const [tun, listener] = [openTun(DEVICE), listenOn(ADDRESSES.ipv4)];
  must('prctl', libc().prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
  process.setgroups([]);
  process.setgid(NOBODY);
  process.setuid(NOBODY);
  const gateway = await startGateway({ tun, listener, proxy });
  const stop = (): never => {
    gateway.close();
    process.exit();
  };
  void gateway.lost.then(stop);
  process.on('SIGTERM', stop).on('disconnect', stop);
  if (!process.connected) stop();
}

const report = (outcome: Outcome): void =>
  void process.send?.(outcome, () => outcome.problem !== undefined && process.exit(1));

carry().then(
  () => report({}),
  (error: unknown) => report({ problem: messageOf(error) }),
);
