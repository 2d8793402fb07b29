/** `prifi status`. A node that does not run or does not answer is reported as stopped, in the same shape. */
import { RunError } from '../../config/errors.js';
import { nodeRoleOf } from '../../config/home/key-file.js';
import { explain } from '../../node/causes.js';
import { ask, NotRunning } from '../../node/control-requests.js';
import type { Role } from '../../protocol/group/group.js';
import { interruption, pause } from '../../system/signals.js';
import type { Handler } from '../command.js';
import { notRunning } from '../doctor/state.js';
import { LiveView, print, printJson } from '../output.js';
import { pageAddress } from '../page/page-process.js';
import { gistOf, statusLines } from './status-text.js';

const REFRESH_MS = 500;

export interface Report {
  readonly ready: boolean;
  readonly json: object;
  readonly lines: string[];
}

export async function reportOn(dir: string, role: Role, signal?: AbortSignal): Promise<Report> {
  try {
    const status = await ask(dir, 'status', signal);
    const page = role === 'client' && (await pageAddress(dir));
    return {
      ready: status.state === 'ready',
      json: { ...status, ...(page && { page }) },
      lines: statusLines(status),
    };
  } catch (error) {
    if (!(error instanceof RunError)) throw error;
    const { cause, reason, nextStep } =
      error instanceof NotRunning
        ? notRunning(role, dir)
        : { ...explain(role, 'no-answer', error.problem), nextStep: error.nextStep };
    const client = role === 'client' ? { anonymitySet: 0, downstream: 'tcp' } : {};
    return {
      ready: false,
      json: { role, state: 'stopped', cause, reason, nextStep, epoch: 0, round: 0, members: 0, ...client },
      lines:
        role === 'client'
          ? ['Your traffic is NOT carried.', `Why: ${reason}`, `What to do: ${nextStep}`]
          : [reason, nextStep],
    };
  }
}

export const status: Handler = async (args) => {
  const dir = args.home();
  const role = nodeRoleOf(dir);
  const signal = args.flag('watch') ? interruption() : undefined;
  let report = await reportOn(dir, role);
  if (!signal) {
    if (args.flag('json')) printJson(report.json);
    else print(...report.lines);
  }
  const view = new LiveView();
  while (signal && !signal.aborted) {
    if (args.flag('json')) print(JSON.stringify(report.json));
    else view.show(report.lines, gistOf(report.lines));
    await pause(REFRESH_MS, signal);
    report = await reportOn(dir, role, signal);
  }
  return signal || report.ready ? 0 : 1;
};
