// Jest's sandbox makes every use of a global a slow call out of JavaScript, which the simulator's hot loops feel.
// Binding the common ones as constants of the sandbox takes that cost away. Timers stay, so tests can fake them.
import { runInContext } from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

const HOT = `Array, ArrayBuffer, Atomics, BigInt, Boolean, Buffer, DataView, Float64Array, Int32Array, Map, Math,
  Number, Object, Set, Uint8Array, Uint32Array`;

export default class extends TestEnvironment {
  async setup() {
    await super.setup();
    runInContext(`const { ${HOT} } = globalThis;`, this.context);
  }
}
