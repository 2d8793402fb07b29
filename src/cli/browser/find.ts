/** Where browsers are installed on each platform. */
import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join, posix, win32 } from 'node:path';
import { ConfigError, RunError } from '../../config/errors.js';

export type Family = 'chromium' | 'firefox';

export interface Browser {
  readonly family: Family;
  readonly program: string;
}

export interface Machine {
  readonly platform: NodeJS.Platform;
  readonly env: NodeJS.ProcessEnv;
  readonly canRun: (path: string) => boolean;
}

export const FAMILIES = ['chromium', 'firefox'] as const;

const COMMANDS = {
  chromium: ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable'],
  firefox: ['firefox', 'firefox-esr'],
};
const MAC_BUNDLES = {
  chromium: ['Chromium.app/Contents/MacOS/Chromium', 'Google Chrome.app/Contents/MacOS/Google Chrome'],
  firefox: ['Firefox.app/Contents/MacOS/firefox'],
};
const WINDOWS_PROGRAMS = {
  chromium: ['Chromium\\Application\\chrome.exe', 'Google\\Chrome\\Application\\chrome.exe'],
  firefox: ['Mozilla Firefox\\firefox.exe'],
};

function canRun(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function placesOf(family: Family, { platform, env }: Machine): string[] {
  const path = platform === 'win32' ? win32 : posix;
  const within = (folders: readonly (string | undefined)[], names: readonly string[]): string[] =>
    names.flatMap((name) =>
      folders.flatMap((folder) => (folder && path.isAbsolute(folder) ? [path.join(folder, name)] : [])),
    );
  if (platform === 'win32') {
    return within([env.ProgramFiles, env['ProgramFiles(x86)'], env.LOCALAPPDATA], WINDOWS_PROGRAMS[family]);
  }
  const applications = platform === 'darwin' ? ['/Applications', env.HOME && `${env.HOME}/Applications`] : [];
  return [
    ...within(applications, MAC_BUNDLES[family]),
    ...within(env.PATH?.split(':') ?? [], COMMANDS[family]),
  ];
}

/** `choice` is a family, a program's path, or undefined for the first that is installed. */
export function findBrowser(
  choice: string | undefined,
  machine: Machine = { platform: process.platform, env: process.env, canRun },
): Browser {
  const families = FAMILIES.filter((family) => choice === undefined || choice === family);
  for (const family of families) {
    const program = placesOf(family, machine).find(machine.canRun);
    if (program !== undefined) return { family, program };
  }
  if (choice === undefined || families.length > 0) {
    throw new RunError(
      `No ${families.join(' or ')} was found.`,
      'Install it, or give its path to --browser.',
    );
  }
  // Accept only the two known families: another browser would ignore the proxy settings and connect directly.
  const name = win32.basename(choice);
  const family = /firefox/i.test(name) ? 'firefox' : /chrom(e|ium)/i.test(name) ? 'chromium' : undefined;
  if (!family || !/[\\/]/.test(choice) || !machine.canRun(choice)) {
    const nextStep = 'Give --browser "chromium", "firefox", or the path of one of their programs.';
    throw new ConfigError(`${choice} is not a Chromium or Firefox that can be run.`, nextStep);
  }
  return { family, program: choice };
}

/** A snap has a /tmp of its own, where it would not find the profile that sets its proxy. */
export const profileParent = (family: Family): string =>
  existsSync(`/snap/bin/${family}`) ? join(homedir(), 'snap', family, 'common') : tmpdir();
