/** Asks the user a question whose answer is no unless they type yes. */
import { createInterface } from 'node:readline';
import { ConfigError, RunError } from '../config/errors.js';
import { remark } from './output.js';

/** Throws unless the answer is yes. `subject` begins a sentence, as in "The file". */
export async function confirm(question: string, subject: string): Promise<void> {
  process.stderr.write(`${question} [y/N] `);
  const input = createInterface({ input: process.stdin });
  const answer = await input[Symbol.asyncIterator]().next();
  input.close();
  if (!process.stdin.isTTY || answer.done) remark('');
  if (answer.done)
    throw new ConfigError(
      'No answer came, so nothing was changed.',
      'To accept without being asked, add --yes.',
    );
  if (!/^y(es)?$/i.test(answer.value.trim()))
    throw new RunError(`${subject} was not accepted, and nothing was changed.`, 'To accept it, answer "y".');
}
