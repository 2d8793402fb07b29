/** macOS: an agent of the user's launchd, or for root a daemon. The launcher is the smallest possible application. */
import { posix } from 'node:path';
import { commandOf, hasLauncher, xmlText, type Job, type Plan, type ServiceFile } from './plan.js';

type Value = string | number | boolean | readonly string[] | { readonly [key: string]: Value };

const isList = (value: Value): value is readonly string[] => Array.isArray(value);

function linesOf(value: Value): string[] {
  if (typeof value === 'string') return [`<string>${xmlText(value)}</string>`];
  if (typeof value === 'number') return [`<integer>${value}</integer>`];
  if (typeof value === 'boolean') return [`<${String(value)}/>`];
  const [tag, inner] = isList(value)
    ? ['array', value.flatMap(linesOf)]
    : ['dict', Object.entries(value).flatMap(([key, each]) => [`<key>${key}</key>`, ...linesOf(each)])];
  return [`<${tag}>`, ...inner.map((line) => `  ${line}`), `</${tag}>`];
}

const propertyList = (value: Value): string =>
  ['<?xml version="1.0" encoding="UTF-8"?>', '<plist version="1.0">', ...linesOf(value), '</plist>\n'].join(
    '\n',
  );

function application(job: Job, folder: string): ServiceFile[] {
  const command = commandOf(job, 'open').map((word) => `'${word.replaceAll("'", "'\\''")}'`);
  const info = {
    CFBundleName: 'PriFi',
    CFBundleIdentifier: `prifi.launcher${job.suffix}`,
    CFBundleExecutable: 'PriFi',
    CFBundlePackageType: 'APPL',
    LSUIElement: true,
  };
  return [
    { path: `${folder}/Contents/Info.plist`, text: propertyList(info) },
    { path: `${folder}/Contents/MacOS/PriFi`, text: `#!/bin/sh\nexec ${command.join(' ')}\n`, mode: 0o755 },
  ];
}

/** `uid` is that of the user who installs. */
export function launchdPlan(job: Job, uid: number): Plan {
  const { owner, userFolder } = job;
  const name = `prifi.${job.role}${job.suffix}`;
  const folder = owner ? '/Library/LaunchDaemons' : posix.join(userFolder, 'Library/LaunchAgents');
  const path = `${folder}/${name}.plist`;
  const domain = owner ? 'system' : `gui/${uid}`;
  const log = posix.join(job.home, 'node.log');
  const settings = {
    Label: name,
    ProgramArguments: commandOf(job, job.role),
    ...(owner && { UserName: owner.name }),
    RunAtLoad: true,
    KeepAlive: { SuccessfulExit: false },
    // Any other type has its processor time and timers throttled, and every member waits for the slowest.
    ProcessType: 'Interactive',
    AbandonProcessGroup: true,
    Umask: 0o077,
    HardResourceLimits: { Core: 0 },
    SoftResourceLimits: { Core: 0, NumberOfFiles: 10_240 },
    StandardErrorPath: log,
  };
  const app = posix.join(userFolder, `Applications/PriFi${job.suffix}.app`);
  return {
    name,
    when: owner ? 'at boot' : 'when you log in',
    files: [{ path, text: propertyList(settings) }, ...(hasLauncher(job) ? application(job, app) : [])],
    folders: hasLauncher(job) ? [`${app}/Contents/MacOS`, `${app}/Contents`, app] : [],
    enable: [['launchctl', 'enable', `${domain}/${name}`]],
    start: [['launchctl', 'bootstrap', domain, path]],
    disable: [['launchctl', 'bootout', `${domain}/${name}`]],
    log,
  };
}
