/** Runs the system's own network tools. */
import { spawnSync } from 'node:child_process';
import { codeOf, messageOf, RunError } from '../../config/errors.js';

const PACKAGES = { nft: 'nftables', ip: 'iproute2', ss: 'iproute2' } as const;
type Tool = keyof typeof PACKAGES;

const TIMEOUT_MS = 30_000;

function call(tool: Tool, words: readonly string[], input = ''): { output?: string; complaint: string } {
  const PATH = [process.env.PATH, '/usr/sbin:/sbin:/usr/bin:/bin'].filter(Boolean).join(':');
  const options = { input, env: { PATH }, encoding: 'utf8', timeout: TIMEOUT_MS } as const;
  const { error, status, stdout, stderr } = spawnSync(tool, words, options);
  if (codeOf(error) === 'ENOENT')
    throw new RunError(`The program ${tool} is not installed.`, `Install the package ${PACKAGES[tool]}.`);
  return status === 0 ? { output: stdout, complaint: '' } : { complaint: messageOf(stderr || error).trim() };
}

/** Its output, or undefined if it failed. */
export const attempt = (tool: Tool, ...words: string[]): string | undefined => call(tool, words).output;

export function run(tool: Tool, words: readonly string[], input?: string): string {
  const { output, complaint } = call(tool, words, input);
  if (output !== undefined) return output;
  throw new RunError(
    `The system refused "${tool} ${words.join(' ')}": ${complaint}`,
    'This needs Linux 5.4 or later with nftables and TUN devices, and in a container CAP_NET_ADMIN.',
  );
}
