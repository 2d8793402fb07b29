/** The line with which a command's own port introduces each connection that it passes on to the proxy port. */
import { randomBytes } from 'node:crypto';

const LINE = /^PRIFI ([\da-f]{32})\n/;
const LINE_BYTES = 39;

export const newCommandKey = (): string => randomBytes(16).toString('hex');

export const keyLine = (key: string): string => `PRIFI ${key}\n`;

/** Undefined also for a line that is incomplete. That looks like the start of an HTTP request, so more is awaited. */
export function readKeyLine(input: Buffer): { key: string; used: number } | undefined {
  const key = LINE.exec(input.toString('latin1', 0, LINE_BYTES))?.[1];
  return key === undefined ? undefined : { key, used: LINE_BYTES };
}
