/** The errors that a user is meant to read. Each names its cause, and on a second line the next step. */

export abstract class UserError extends Error {
  abstract readonly exitStatus: 1 | 2;

  constructor(
    readonly problem: string,
    readonly nextStep: string,
    options?: ErrorOptions,
  ) {
    super(`${problem}\n${nextStep}`, options);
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

export const messageOf = (error: unknown): string => fieldOf(error, 'message') ?? String(error);
