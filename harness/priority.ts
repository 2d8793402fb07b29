/**
 * The benchmark's driver and destination stand for other machines, so they should not wait behind twenty nodes for
 * a core. They raise their priority, and keep their children from inheriting it.
 */
import { getPriority, setPriority } from 'node:os';

const NICENESS_STEP = 10;
let favoured = false;

export function favourThisProcess(): void {
  try {
    setPriority(getPriority() - NICENESS_STEP);
    favoured = true;
  } catch {
    // Only root may. The figures then include that waiting.
  }
}

/** Returns to the usual priority while a child starts. Gives the function that raises it again. */
export function dropFavour(): () => void {
  if (!favoured) return () => {};
  setPriority(getPriority() + NICENESS_STEP);
  return () => setPriority(getPriority() - NICENESS_STEP);
}
