/** What PriFi asks of the user's desktop: its environment, its usual browser and its notifications. */
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { promisify } from 'node:util';
import { openHome } from '../../config/home/home.js';
import { pause } from '../../system/signals.js';
import type { Words } from './words.js';

const SESSION =
  /^(DISPLAY|WAYLAND_DISPLAY|XAUTHORITY|DBUS_SESSION_BUS_ADDRESS|XDG_(RUNTIME_DIR|SESSION_TYPE|CURRENT_DESKTOP))$/;
const COMMAND = { timeout: 20_000, windowsHide: true };
/** An opener that is still there by then has become the browser. */
const OPENER_MS = 3000;

const run = promisify(execFile);
const inWindows = (path: string): string => `${process.env.SystemRoot ?? 'C:\\Windows'}\\System32\\${path}`;

/** The variables that lead to a desktop. */
export const sessionOf = (env: NodeJS.ProcessEnv): NodeJS.ProcessEnv =>
  Object.fromEntries(Object.entries(env).filter(([name]) => SESSION.test(name)));

const hasDisplay = (env: NodeJS.ProcessEnv): boolean => Boolean(env.DISPLAY) || Boolean(env.WAYLAND_DISPLAY);

/**
 * systemd may start a client before there is a desktop. So `latest`, from the last `prifi open`, comes first, and what the
 * desktop has told systemd since comes last.
 */
export async function desktopEnvironment(latest: NodeJS.ProcessEnv = {}): Promise<NodeJS.ProcessEnv> {
  const own = Object.entries(process.env).filter(
    ([name]) => !(hasDisplay(latest) && /DISPLAY$|^XAUTHORITY$/.test(name)),
  );
  const env = { ...Object.fromEntries(own), ...latest };
  if (process.platform !== 'linux' || hasDisplay(env)) return env;
  const { stdout } = await run('systemctl', ['--user', 'show-environment'], COMMAND).catch(() => ({
    stdout: '',
  }));
  const told = [...stdout.matchAll(/^(\w+)=(.*)$/gm)].map(([, name = '', value]) => [name, value] as const);
  return { ...env, ...sessionOf(Object.fromEntries(told)) };
}

/** False if no browser took it. Other users cannot read command lines on Windows; for Linux, see `peer-user.ts`. */
export async function openInUsualBrowser(address: string): Promise<boolean> {
  const [program, words, input] =
    process.platform === 'darwin'
      ? ['/usr/bin/osascript', [], `open location "${address}"`]
      : process.platform === 'win32'
        ? [inWindows('rundll32.exe'), ['url.dll,FileProtocolHandler', address], '']
        : ['xdg-open', [address], ''];
  const child = spawn(program, words, {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
    env: await desktopEnvironment(),
  });
  child.stdin.on('error', () => undefined).end(input);
  const done = new AbortController();
  const failed = once(child, 'exit').then(
    ([status]) => status !== 0,
    () => true,
  );
  const opened = !(await Promise.race([failed, pause(OPENER_MS, done.signal)]));
  done.abort();
  child.unref();
  return opened;
}

const BALLOON = `Add-Type -AssemblyName System.Windows.Forms, System.Drawing;
$icon = New-Object System.Windows.Forms.NotifyIcon; $icon.Icon = [System.Drawing.SystemIcons]::Shield; $icon.Visible = $true;
$icon.ShowBalloonTip(8000, $env:PRIFI_TITLE, $env:PRIFI_TEXT, 'None'); Start-Sleep 9; $icon.Dispose()`;

/** The ways to show a notification, best first. */
function notifiers([title, text]: Words): (readonly [string, ...string[]])[] {
  if (process.platform === 'win32')
    return [
      [
        inWindows('WindowsPowerShell\\v1.0\\powershell.exe'),
        '-NoProfile',
        '-NonInteractive',
        '-Command',
        BALLOON,
      ],
    ];
  const [quotedTitle, quotedText] = [JSON.stringify(title), JSON.stringify(text)];
  if (process.platform === 'darwin')
    return [['/usr/bin/osascript', '-e', `display notification ${quotedText} with title ${quotedTitle}`]];
  const service = 'org.freedesktop.Notifications';
  const method = [
    `--dest=${service}`,
    '--object-path=/org/freedesktop/Notifications',
    `--method=${service}.Notify`,
  ];
  return [
    ['notify-send', '--app-name=PriFi', '--icon=prifi', title, text],
    [
      'gdbus',
      'call',
      '--session',
      ...method,
      '"PriFi"',
      'uint32 0',
      '"prifi"',
      quotedTitle,
      quotedText,
      '@as []',
      '@a{sv} {}',
      'int32 10000',
    ],
  ];
}

function wantsNotifications(dir: string): boolean {
  try {
    return openHome(dir, 'client').config.notifications;
  } catch {
    // The settings may be half edited. A home that has gone has nobody to tell.
    return existsSync(dir);
  }
}

/** Desktops keep notifications, and show them on a locked screen, so `words` must name nothing. It never fails. */
export async function notifyFor(dir: string, words: Words, latest?: NodeJS.ProcessEnv): Promise<void> {
  if (!wantsNotifications(dir)) return;
  const desktop = await desktopEnvironment(latest);
  if (process.platform === 'linux' && !hasDisplay(desktop)) return;
  const env = { ...desktop, PRIFI_TITLE: words[0], PRIFI_TEXT: words[1] };
  for (const [program, ...rest] of notifiers(words))
    if (await run(program, rest, { ...COMMAND, env }).catch(() => undefined)) return;
}
