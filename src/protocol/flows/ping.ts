/** A ping through the tunnel. It carries no timestamp, since a clock's value or skew could identify the sender. */
import type { Alarm } from '../host/host.js';
import { Flow, misplaced } from './flow.js';
import type { Frame } from './frames.js';

const TIMEOUT_MS = 10_000;

export class PingFlow extends Flow {
  readonly kind = 'ping';
  private done: ((ok: boolean) => void) | undefined;
  private timeout: Alarm | undefined;

  request(done: (ok: boolean) => void): void {
    this.done = done;
    this.timeout = this.tunnel.clock.after(TIMEOUT_MS, () => this.abort());
    this.ask({ type: 'ping', flow: this.id });
  }

  answer(): void {
    this.leave({ type: 'pong', flow: this.id });
  }

  protected override handleAnswer(frame: Frame): void {
    if (frame.type !== 'pong') throw misplaced(frame);
    this.finish();
    this.done?.(true);
  }

  protected override failed(): void {
    this.done?.(false);
  }

  protected override release(): void {
    this.timeout?.cancel();
  }
}
