/** The display and sound, for a command that asks for them. Nothing else of the desktop is given back, and never D-Bus. */
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { existing, ifPossible, isSocket } from './view.js';

const AUTHORITY = '/run/.prifi/Xauthority';
const ANY_HOST = 0xffff;

/**
 * An entry of X's authority file holds for one host name, and the command sees another. So each is made to hold for any.
 * It is a family of 16 bits and four counted strings, of which the first is that name.
 */
export function forAnyHost(file: Buffer): Buffer {
  const entries: Buffer[] = [];
  const after = (at: number): number => (at + 2 > file.length ? Infinity : at + 2 + file.readUInt16BE(at));
  for (let at = 0; ;) {
    const rest = after(at + 2);
    at = after(after(after(rest)));
    if (at > file.length) return Buffer.concat(entries);
    entries.push(Buffer.of(ANY_HOST >> 8, ANY_HOST & 255, 0, 0), file.subarray(rest, at));
  }
}

export interface Desktop {
  readonly kept: readonly string[];
  readonly replaced: Readonly<Record<string, string>>;
  readonly env: NodeJS.ProcessEnv;
}

export function desktopOf(env: NodeJS.ProcessEnv): Desktop {
  const { DISPLAY, WAYLAND_DISPLAY, PULSE_SERVER, XDG_RUNTIME_DIR: runtime, HOME = '/' } = env;
  const number = /^(?:unix)?:(\d+)/.exec(DISPLAY ?? '')?.[1];
  const inRuntime = [WAYLAND_DISPLAY, 'pulse/native', 'pipewire-0'];
  const kept = existing([
    number && `/tmp/.X11-unix/X${number}`,
    /^(?:unix:)?(\/.*)/.exec(PULSE_SERVER ?? '')?.[1],
    ...inRuntime.map((name) => name && resolve(runtime ?? '/', name)),
  ]).filter(isSocket);
  const authority = ifPossible(() => readFileSync(env.XAUTHORITY ?? join(HOME, '.Xauthority')));
  return {
    kept,
    replaced: authority ? { [AUTHORITY]: forAnyHost(authority).toString('latin1') } : {},
    env: { DISPLAY, WAYLAND_DISPLAY, PULSE_SERVER, XAUTHORITY: authority && AUTHORITY },
  };
}
