/**
 * A round runs each of its functions once, so V8 would leave them unoptimised for thousands of rounds, at twice
 * the cost. This has it compile them after a few dozen. It changes the whole process, so only the command line
 * calls it, and only after the start: the code that ran until then is not worth compiling.
 */
import { setFlagsFromString } from 'node:v8';

/** Each version of V8 names this in its own way, and complains about a name that it does not know. */
export function compileSooner(): void {
  const version = Number.parseInt(process.versions.v8);
  if (version === 11) setFlagsFromString('--interrupt-budget=3000 --ticks-before-optimization=1');
  else if (version === 12 || version === 13) setFlagsFromString('--invocation-count-for-turbofan=200');
}
