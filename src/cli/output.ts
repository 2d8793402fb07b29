/** All that commands print. Results go to standard output, remarks to standard error, and names appear as text. */
import { printable } from '../system/log.js';

const block = (lines: readonly string[]): string => lines.map((line) => `${printable(line)}\n`).join('');

export const print = (...lines: string[]): void => void process.stdout.write(block(lines));

export const remark = (...lines: string[]): void => void process.stderr.write(block(lines));

export const printJson = (value: unknown): void => print(...JSON.stringify(value, undefined, 2).split('\n'));

export const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

/** A word as a shell wants it, for commands that the user is to copy. */
export function quoted(word: string): string {
  if (process.platform === 'win32') return /^[\w.:\\/-]+$/.test(word) ? word : `"${word}"`;
  return /^[\w.:/-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

export function columns(rows: readonly (readonly string[])[]): string[] {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const widths = (rows[0] ?? []).map((_, column) => width(column));
  return rows.map((row) => `  ${row.map((cell, i) => cell.padEnd(widths[i] ?? 0)).join('  ')}`.trimEnd());
}

/** Lines that a terminal redraws in place. Anything else gets them again when `gist` changes. */
export class LiveView {
  #gist: string | undefined;
  #rows = 0;

  show(lines: readonly string[], gist: string): void {
    const { isTTY, columns: width, rows: height } = process.stdout;
    if (isTTY && width > 0 && process.env.TERM !== 'dumb') {
      const up = Math.min(this.#rows, height - 1);
      process.stdout.write((up > 0 ? `\x1b[${up}F\x1b[J` : '') + block(lines));
      this.#rows = lines.reduce((sum, line) => sum + Math.max(1, Math.ceil(line.length / width)), 0);
    } else if (gist !== this.#gist) {
      print(...(this.#gist !== undefined && lines.length > 1 ? [''] : []), ...lines);
    }
    this.#gist = gist;
  }
}
