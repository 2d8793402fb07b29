/** Draws a line of letters, digits and hyphens as a QR code on standard output. */
import { renderUnicodeCompact } from 'uqr';

/** The blocks stand for the light modules, so the colours are set, whatever the terminal's own are. */
const WHITE_ON_BLACK = '\x1b[97;40m';
const RESET = '\x1b[0m';

export function drawQr(text: string): void {
  // Capitals fit the alphanumeric mode, which makes a smaller code.
  const lines = renderUnicodeCompact(text.toUpperCase(), { ecc: 'L', border: 4 }).split('\n');
  const shown = process.stdout.isTTY ? lines.map((line) => WHITE_ON_BLACK + line + RESET) : lines;
  process.stdout.write(`${shown.join('\n')}\n`);
}
