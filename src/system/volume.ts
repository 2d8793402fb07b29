/**
 * Counts the bytes on this thread's links and broadcasts, by which `v8-settings` detects bulk transfers. The
 * count is the same whoever owns a slot, so tuning the collector by it does not single out the sender (R10).
 */

const STEP_BYTES = 1024 * 1024;

/** About what IP, TCP or UDP, TLS and the WebSocket add to each message. */
const HEADER_BYTES = 80;

let counted = 0;
let total = 0;
let listener: (() => void) | undefined;

export function countVolume(bytes: number): void {
  total += bytes + HEADER_BYTES;
  if ((counted += bytes) < STEP_BYTES) return;
  counted = 0;
  listener?.();
}

/** An estimate of all that this thread has sent and received. */
export const volumeSoFar = (): number => total;

export function onEveryMebibyte(action: () => void): void {
  listener = action;
}
