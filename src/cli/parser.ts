/** The command table as yargs sees it: help, completion, and the wording of every wrong call. */
import yargs, { type Argv } from 'yargs';
import { ConfigError } from '../config/errors.js';
import { RELEASE } from '../system/release.js';
import type { Command, CommandGroup, Option } from './command.js';

export interface Call {
  readonly command: Command;
  readonly values: Readonly<Record<string, unknown>>;
}

const typeOf = (option: Option): 'boolean' | 'string' => (option.type === 'boolean' ? 'boolean' : 'string');

function declare(parser: Argv, entry: Command | CommandGroup, choose: (call: Call) => void): void {
  if ('commands' in entry) {
    parser.command(entry.usage, entry.describe, (inner) => {
      for (const command of entry.commands) declare(inner, command, choose);
      inner.demandCommand(1, `"prifi ${entry.usage}" needs a command`);
    });
    return;
  }
  const build = (inner: Argv): void => {
    for (const [name, option] of Object.entries(entry.positionals ?? {})) {
      inner.positional(name, { type: 'string', describe: option.describe, choices: option.choices });
    }
    for (const [name, option] of Object.entries(entry.options)) {
      inner.option(name, {
        type: typeOf(option),
        describe: option.describe,
        defaultDescription: option.default,
        demandOption: option.required,
        requiresArg: option.type !== 'boolean',
      });
    }
  };
  parser.command(entry.usage, entry.describe, build, (values) => choose({ command: entry, values }));
}

/** Undefined when yargs has itself answered, with help, the version or completions. */
export async function parse(
  table: readonly (Command | CommandGroup)[],
  words: readonly string[],
): Promise<Call | undefined> {
  let call: Call | undefined;
  const parser = yargs(words.length > 0 ? words : ['--help'])
    .scriptName('prifi')
    .usage('prifi <command>\n\nLow-latency anonymity on a local network, behind a SOCKS5 port.')
    .locale('en')
    .parserConfiguration({
      'camel-case-expansion': false,
      'dot-notation': false,
      'parse-numbers': false,
      'populate--': true,
      'parse-positional-numbers': false,
    });
  for (const entry of table) declare(parser, entry, (chosen) => (call = chosen));
  await parser
    .completion('completion', 'Print a completion script for bash or zsh')
    .demandCommand(1, 'A command is needed')
    .recommendCommands()
    .strict()
    .version(RELEASE)
    .alias('h', 'help')
    .wrap(Math.min(110, process.stdout.columns || 110))
    .exitProcess(false)
    .fail((message: string) => {
      const entry = table.find(({ usage }) => usage.split(' ')[0] === words[0]);
      const inner =
        entry && 'commands' in entry && entry.commands.some(({ usage }) => usage.split(' ')[0] === words[1]);
      const name = ['prifi', ...words.slice(0, inner ? 2 : entry ? 1 : 0)].join(' ');
      const problem = message.replace(/\s+/g, ' ').replace(/^Did you mean/, 'There is no such command. $&');
      throw new ConfigError(problem.replace(/(?<![.?])$/, '.'), `See "${name} --help".`);
    })
    .parseAsync();
  return call;
}
