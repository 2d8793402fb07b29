/** Runs one command, and is the one handler of its errors: a cause, a next step, an exit status, no stack. */
import { parseArgs } from 'node:util';
import { codeOf, messageOf, UserError } from '../config/errors.js';
import { printable } from '../system/log.js';
import { COMMANDS } from './command-table.js';
import { Arguments } from './command.js';
import type { Call } from './parser.js';

/**
 * Loading yargs slows every start, and its memory stays for the life of a node. So a plain call, one
 * word and known flags, is read here from the same table. Anything else, and every mistake, goes to yargs.
 */
export function plainCall([word, ...args]: readonly string[]): Call | undefined {
  const command = COMMANDS.find(({ usage }) => usage === word);
  if (!command || 'commands' in command || command.positionals) return undefined;
  const entries = Object.entries(command.options);
  if (entries.some(([, option]) => option.required)) return undefined;
  const options = Object.fromEntries(
    entries.map(([name, { type }]) => [name, { type: type === 'boolean' ? type : 'string' }] as const),
  );
  try {
    return { command, values: parseArgs({ args, options }).values };
  } catch (error) {
    if (codeOf(error)?.startsWith('ERR_PARSE_ARGS')) return undefined;
    throw error;
  }
}

function report(error: unknown): number {
  const lines =
    error instanceof UserError
      ? [error.problem, error.nextStep]
      : [
          `Unexpected error: ${messageOf(error)}`,
          'Set PRIFI_STACK=1 to see where, and report it if it is a bug.',
        ];
  if (process.env.PRIFI_STACK && error instanceof Error) lines.push(...(error.stack ?? '').split('\n'));
  process.stderr.write(`prifi: ${lines.map(printable).join('\n')}\n`);
  return error instanceof UserError ? error.exitStatus : 1;
}

/** Returns the exit status. */
export async function execute(words: readonly string[]): Promise<number> {
  try {
    const call = plainCall(words) ?? (await (await import('./parser.js')).parse(COMMANDS, words));
    if (!call) return 0;
    const handler = await call.command.load();
    return await handler(new Arguments(call.command, call.values));
  } catch (error) {
    return report(error);
  }
}

export async function main(words: readonly string[]): Promise<void> {
  process.on('uncaughtException', (error) => process.exit(report(error)));
  // As in `prifi status --watch | head`: the reader has what it wanted.
  process.stdout.on('error', (error) => process.exit(codeOf(error) === 'EPIPE' ? 0 : report(error)));
  // A node outlives the reader of its log, and there is nowhere left to say so.
  process.stderr.on('error', () => undefined);
  process.exitCode = await execute(words);
}
