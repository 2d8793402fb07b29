/** Waits that end with an error that says what never came. */
import { setTimeout as sleep } from 'node:timers/promises';

export interface Polling {
  withinMs?: number;
  everyMs?: number;
}

type Falsy = false | 0 | '' | null | undefined;

/** Asks until `check` gives something true, and gives that. For states that no event announces. */
export async function until<T>(
  what: string,
  check: () => T | Falsy | Promise<T | Falsy>,
  { withinMs = 60_000, everyMs = 50 }: Polling = {},
): Promise<T> {
  const deadline = performance.now() + withinMs;
  for (;;) {
    const value = await check();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await sleep(everyMs);
  }
}

export function within<T>(milliseconds: number, what: string, promise: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`gave up waiting for ${what}`)), milliseconds);
  });
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}
