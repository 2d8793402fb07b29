/** `prifi service`: has the system start a home's node by itself, and puts a client in the list of applications. */
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, rmdirSync, unlinkSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf, RunError } from '../../config/errors.js';
import { openHome } from '../../config/home/home.js';
import { cannotWrite } from '../../config/parse/file-errors.js';
import { isRunning } from '../../node/control-socket.js';
import type { Handler } from '../command.js';
import { print, printJson, quoted, remark } from '../output.js';
import { jobFor, planFor } from './job.js';
import type { Plan, ServiceFile, Words } from './plan.js';

const COMMAND_TIMEOUT_MS = 60_000;
const WAIT_MS = { start: 30_000, stop: 5000, step: 200 };

/** Undefined if the command succeeds, and otherwise why it does not. */
function failureOf([program, ...words]: Words): string | undefined {
  const { status, stderr, error } = spawnSync(program, words, {
    encoding: 'utf8',
    timeout: COMMAND_TIMEOUT_MS,
    windowsHide: true,
  });
  if (status === 0) return undefined;
  if (codeOf(error) === 'ENOENT') return `this system has no ${program}`;
  return `"${[program, ...words].join(' ')}" failed: ${messageOf(error ?? (stderr.trim() || `status ${status ?? ''}`))}`;
}

function write({ path, text, encoding, mode = 0o644 }: ServiceFile): void {
  try {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, encoding ? `\ufeff${text}` : text, { encoding });
    chmodSync(path, mode);
  } catch (error) {
    throw cannotWrite(path, error);
  }
}

function removeFiles({ files, folders = [] }: Plan): void {
  const removals = [
    ...files.map(({ path }) => ({ path, remove: unlinkSync })),
    ...folders.map((path) => ({ path, remove: rmdirSync })),
  ];
  for (const { path, remove } of removals) {
    try {
      remove(path);
    } catch (error) {
      if (!['ENOENT', 'ENOTEMPTY'].includes(codeOf(error) ?? '')) throw cannotWrite(path, error);
    }
  }
}

function takeAway(plan: Plan): void {
  for (const words of plan.disable) failureOf(words);
  removeFiles(plan);
  if (plan.forget) failureOf(plan.forget);
}

async function becomes(home: string, running: boolean): Promise<boolean> {
  for (let waited = 0; waited < (running ? WAIT_MS.start : WAIT_MS.stop); waited += WAIT_MS.step) {
    if ((await isRunning(home)) === running) return true;
    await sleep(WAIT_MS.step);
  }
  return false;
}

function show({ files, enable, linger, start }: Plan): void {
  for (const { path, text } of files) print(`# ${path}`, ...text.split(/\r?\n/));
  print(
    '# Then',
    ...[...enable, ...(linger ? [linger] : []), ...start].map((words) => words.map(quoted).join(' ')),
  );
}

export const install: Handler = async (args) => {
  const job = jobFor(args.home());
  const { role, home } = job;
  const plan = planFor(job);
  if (args.flag('print')) {
    show(plan);
    return 0;
  }
  // A mistake in the settings is told now, and not in a log.
  openHome(home, role);
  if (existsSync(plan.files[0].path)) {
    takeAway(plan);
    await becomes(home, false);
  }
  const byHand = await isRunning(home);
  try {
    plan.files.forEach(write);
    for (const words of [...plan.enable, ...(byHand ? [] : plan.start)]) {
      const failure = failureOf(words);
      if (failure === undefined) continue;
      throw new RunError(
        `The service could not be installed: ${failure}`,
        `"prifi service install --print" shows the steps. Without a service, run "prifi ${role}" yourself.`,
      );
    }
  } catch (error) {
    takeAway(plan);
    throw error;
  }
  const refusal = plan.linger && failureOf(plan.linger);
  if (refusal)
    remark(`Warning: the ${role} will stop when you log out, since ${refusal}`, 'Install it with sudo.');
  print(`The ${role} now starts ${refusal ? 'when you log in' : plan.when}.`);
  if (plan.files.length > 1) print('PriFi is among your applications.');
  if (byHand) {
    print(`The ${role} that is running now was left alone.`);
  } else if (!(await becomes(home, true))) {
    const where =
      plan.log === undefined ? `Run "prifi ${role}" to see why.` : `Its log says why: ${plan.log}`;
    throw new RunError(`The ${role} has not started.`, where);
  }
  return 0;
};

export const uninstall: Handler = (args) => {
  const job = jobFor(args.home());
  const plan = planFor(job);
  const installed = existsSync(plan.files[0].path);
  if (installed) takeAway(plan);
  print(
    `The ${job.role} ${installed ? 'no longer starts' : 'does not start'} by itself. Its home is untouched.`,
  );
  return 0;
};

export const status: Handler = async (args) => {
  const job = jobFor(args.home());
  const plan = planFor(job);
  const [{ path }] = plan.files;
  const installed = existsSync(path) && !(plan.isEnabled && failureOf(plan.isEnabled));
  const running = await isRunning(job.home);
  if (args.flag('json')) {
    printJson({ name: plan.name, role: job.role, installed, running, file: path, log: plan.log ?? null });
  } else {
    print(
      installed
        ? `The ${job.role} starts ${plan.when}, as ${plan.name}.`
        : `The ${job.role} does not start by itself. "prifi service install" makes it.`,
      `It is ${running ? '' : 'not '}running now.`,
      ...(installed && plan.log !== undefined ? [`Its log: ${plan.log}`] : []),
    );
  }
  return installed && running ? 0 : 1;
};
