/** Counts the bytes that this thread's links and broadcasts move. They depend on the rounds, and not on who owns a slot. */

const STEP_BYTES = 1024 * 1024;

let counted = 0;
let listener: (() => void) | undefined;

export function countVolume(bytes: number): void {
  if ((counted += bytes) < STEP_BYTES) return;
  counted = 0;
  listener?.();
}

export function onEveryMebibyte(action: () => void): void {
  listener = action;
}
