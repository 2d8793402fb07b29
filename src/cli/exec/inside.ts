/**
 * The first process in new user, network, mount and UTS namespaces. It makes the TUN device, passes that out to the
 * gateway, hides the other ways out, gives up its capabilities, and becomes the command. If any step fails, it ends.
 */
import { readFileSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import { codeOf, messageOf } from '../../config/errors.js';
import { ADDRESSES, MTU } from '../../gateway/addresses.js';
import { sendDescriptors } from '../../gateway/linux/descriptors.js';
import { libc, must } from '../../gateway/linux/libc.js';
import { bringUp, routeAllThrough } from '../../gateway/linux/netlink.js';
import { listenOn, openTun } from '../../gateway/linux/tun.js';
import { mountView } from './mounts.js';
import { DESCRIPTORS, HOST_NAME, REPORTS, type Plan, type Report, type Step } from './plan.js';
import { dropCapabilities, endWithParent, refuseOutsideSockets } from './privileges.js';

const DEVICE = 'prifi0';
const [F_SETFD, FD_CLOEXEC, SIG_DFL] = [2, 1, 0];

const report = (message: Report): void => void writeSync(REPORTS, `${JSON.stringify(message)}\n`);

function step(name: Step, action: () => void): void {
  try {
    action();
  } catch (error) {
    report({ type: 'failed', step: name, code: codeOf(error), message: messageOf(error) });
    process.exit(1);
  }
}

function makeDevice({ forwarded }: Plan): void {
  const tun = openTun(DEVICE);
  bringUp('lo');
  bringUp(DEVICE, MTU);
  routeAllThrough(DEVICE, ADDRESSES.ipv4);
  try {
    routeAllThrough(DEVICE, ADDRESSES.ipv6);
  } catch (error) {
    // The kernel has no IPv6, or has it turned off. Names still reach IPv6 hosts, through the exit.
    if (!['ENOTSUP', 'EAFNOSUPPORT', 'EACCES'].includes(codeOf(error) ?? '')) throw error;
  }
  const listeners = forwarded.map(({ host, port }) => listenOn(host, port));
  sendDescriptors(DESCRIPTORS, [tun, listenOn(ADDRESSES.ipv4), ...listeners]);
}

function become(program: string, { words, env }: Plan): void {
  const { fcntl, signal, execvp } = libc();
  // Node marks the standard streams to be closed at this point, and ignores two signals. A program expects neither.
  for (const stream of [0, 1, 2]) fcntl(stream, F_SETFD, 0);
  for (const own of [REPORTS, DESCRIPTORS]) fcntl(own, F_SETFD, FD_CLOEXEC);
  for (const name of ['SIGPIPE', 'SIGXFSZ'] as const) signal(constants.signals[name], SIG_DFL);
  Object.assign(process.env, env);
  must(program, execvp(program, [...words, null]));
}

const plan = JSON.parse(readFileSync(REPORTS, 'utf8')) as Plan;
step('device', () => makeDevice(plan));
step('files', () => {
  must('setting the host name', libc().sethostname(HOST_NAME, HOST_NAME.length));
  mountView(plan.view);
});
step('privileges', () => {
  refuseOutsideSockets(plan.view.kept);
  dropCapabilities();
  endWithParent();
});
// This write fails if the parent has gone already.
report({ type: 'ready' });
const [program] = plan.words;
if (program !== undefined) step('command', () => become(program, plan));
