/** The errors that a user is meant to read. Each names its cause, and on a second line the next step. */
import { oneLine } from '../system/log.js';

const MAX_LINE_LENGTH = 1000;

/** An error may quote what it was given, which can be of any length. Its start and its end say the most. */
const shortened = (text: string): string =>
  text.length > MAX_LINE_LENGTH
    ? `${text.slice(0, MAX_LINE_LENGTH / 4)}...${text.slice(-MAX_LINE_LENGTH / 4)}`
    : text;

export abstract class UserError extends Error {
  abstract readonly exitStatus: 1 | 2;
  readonly problem: string;
  readonly nextStep: string;

  constructor(problem: string, nextStep: string, options?: ErrorOptions) {
    super(`${shortened(problem)}\n${shortened(nextStep)}`, options);
    this.problem = shortened(problem);
    this.nextStep = shortened(nextStep);
  }
}

/** A wrong call or a bad file: trying again unchanged cannot help. */
export class ConfigError extends UserError {
  override readonly name = 'ConfigError';
  readonly exitStatus = 2;
}

/** The call was right, and the machine or the network did not allow it. */
export class RunError extends UserError {
  override readonly name = 'RunError';
  readonly exitStatus = 1;
}

/** One field of an error from Node, whose errors fail `instanceof` when they come from another context. */
export function fieldOf(error: unknown, field: string): string | undefined {
  const value: unknown = typeof error === 'object' && error !== null ? Reflect.get(error, field) : undefined;
  return typeof value === 'string' || typeof value === 'number' ? String(value) : undefined;
}

export const codeOf = (error: unknown): string | undefined => fieldOf(error, 'code');

/** On one line and of bounded length, to be quoted in another message. */
export const messageOf = (error: unknown): string =>
  oneLine(shortened(fieldOf(error, 'message') ?? String(error)));
