/** What a command is, and the typed view of its arguments. Values arrive as text, and are checked here. */
import { ConfigError } from '../config/errors.js';
import { defaultHome } from '../config/home/home.js';
import { checked, integer } from '../config/parse/values.js';
import { expandTilde } from './shell-words.js';

export interface Option {
  /** A number reaches the parser as text, so that a typing error is quoted and not turned into NaN. */
  readonly type: 'string' | 'number' | 'boolean';
  readonly describe: string;
  readonly choices?: readonly string[];
  readonly default?: string;
  readonly required?: true;
}

/** Returns the exit status, or throws a `UserError`. */
export type Handler = (args: Arguments) => number | Promise<number>;

export interface Command {
  /** In the notation of yargs: `join <file>`, `add <cards..>`. */
  readonly usage: string;
  readonly describe: string;
  readonly positionals?: Readonly<Record<string, Option>>;
  readonly options: Readonly<Record<string, Option>>;
  /** Lazy, so that a process loads only the command that it runs. */
  readonly load: () => Promise<Handler>;
}

export interface CommandGroup {
  readonly usage: string;
  readonly describe: string;
  readonly commands: readonly Command[];
}

export class Arguments {
  constructor(
    private readonly command: Command,
    private readonly values: Readonly<Record<string, unknown>>,
  ) {}

  /** Undefined if the flag is absent. Of a repeated flag, the last counts. */
  value(name: string): unknown {
    const option = this.command.options[name];
    const value = [this.values[name]].flat().at(-1) ?? option?.default;
    return option?.type === 'number' && typeof value === 'string' && /^-?\d*\.?\d+$/.test(value)
      ? Number(value)
      : value;
  }

  optionalText(name: string): string | undefined {
    const value = this.value(name);
    if (value === undefined || (typeof value === 'string' && value !== '')) return value;
    const label = name in this.command.options ? `--${name}` : name.toUpperCase();
    throw new ConfigError(`${label} is empty.`, 'Give it a value.');
  }

  /** For what is required or has a default. */
  text(name: string): string {
    const value = this.optionalText(name);
    if (value === undefined) throw new RangeError(`${name} is neither required nor has a default`);
    return value;
  }

  texts(name: string): string[] {
    return [this.values[name]].flat().filter((value) => typeof value === 'string');
  }

  integer(name: string, min: number, max: number): number {
    return checked(`--${name}`, integer(min, max), this.value(name));
  }

  flag(name: string): boolean {
    return this.value(name) === true;
  }

  home(): string {
    return expandTilde(this.optionalText('home') ?? defaultHome());
  }

  /** The flags but `--home`, in camelCase and unchecked: `openHome` checks them as it does the file. */
  overrides(): object {
    const names = Object.keys(this.command.options).filter((name) => name !== 'home');
    const camelCase = (name: string): string =>
      name.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());
    return Object.fromEntries(names.map((name) => [camelCase(name), this.value(name)]));
  }
}
