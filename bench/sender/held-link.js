/** One trial of the held link: all that goes to one client waits for 80 ms, while that client or another sends. */
import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';

export const HOLD_MS = 80;
/** A reply leaks only with several rounds in flight. At the usual distance a busy machine has room for just one. */
export const REPLY_LAN = { delayMs: 25 };
/** Less than the usual LAN's delay, so that the nudge's round is held. */
const NUDGE_AHEAD_MS = 4;
/**
 * A prompt leaves this long before the hold: a little less than it needs to cross the LAN. So its round is among the
 * first that are held, and the relay has room to send others after it.
 */
const HEAD_START_MS = REPLY_LAN.delayMs - 6;

/** Each gives the milliseconds from the start of the hold until the destination has the sender's message. */
export const HELD_LINK_TRIALS = {
  /** The write comes once the rounds in flight have reached the other clients. A nudge makes one of them urgent. */
  async write(conversation, gate) {
    conversation.nudge();
    await sleep(NUDGE_AHEAD_MS);
    await gate.hold(HOLD_MS);
    const began = performance.now();
    await sleep(randomInt(30, HOLD_MS - 5));
    return (await conversation.write()) - began;
  },

  async reply(conversation, gate) {
    const reply = conversation.prompt();
    await sleep(HEAD_START_MS);
    await gate.hold(HOLD_MS);
    const began = performance.now();
    return (await reply) - began;
  },
};
