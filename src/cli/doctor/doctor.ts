/** `prifi doctor`. It changes nothing, sends nothing through the tunnel, and leaves a running node's link alone. */
import { ConfigError, UserError } from '../../config/errors.js';
import { nodeRoleOf, permissionWarnings } from '../../config/home/key-file.js';
import type { Role } from '../../protocol/group/group.js';
import type { Handler } from '../command.js';
import { print, printJson } from '../output.js';
import { checkEnclosure } from './enclosure.js';
import { note, ok, problem, type Finding } from './finding.js';
import { EXAMINE, statusOf } from './roles.js';
import { checkState, summaryOf } from './state.js';
import { checkPlatform } from './platform.js';

function checkPermissions(dir: string): Finding[] {
  if (process.platform === 'win32')
    return ['Access rights are not checked on Windows.', ...permissionWarnings(dir)].map((text) =>
      note('permissions', text),
    );
  const problems = permissionWarnings(dir).map((warning) => {
    const mend = warning.indexOf('Run:');
    return problem('permissions', warning.slice(0, mend).trim(), warning.slice(mend));
  });
  return problems.length > 0 ? problems : [ok('permissions', 'Only its owner can read the private key.')];
}

/** `earlier` holds what this has yielded so far. */
async function* examine(dir: string, role: Role, earlier: readonly Finding[]): AsyncGenerator<Finding, void> {
  yield* checkPermissions(dir);
  yield* checkPlatform();
  if (role === 'client' && process.platform === 'linux') yield await checkEnclosure();
  try {
    yield* EXAMINE[role](dir);
    yield* checkState({ role, dir }, await statusOf({ dir }), earlier);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    yield problem(error instanceof ConfigError ? 'files' : 'node', error.problem, error.nextStep);
  }
}

const linesOf = ({ result, text, mend }: Finding): string[] => [
  `${(result === 'problem' ? 'PROBLEM' : result).padEnd(9)}${text}`,
  ...(mend === undefined ? [] : [`${''.padEnd(9)}To mend it: ${mend}`]),
];

export const doctor: Handler = async (args) => {
  const dir = args.home();
  const role = nodeRoleOf(dir);
  const findings: Finding[] = [];
  for await (const finding of examine(dir, role, findings)) {
    findings.push(finding);
    if (!args.flag('json')) print(...linesOf(finding));
  }
  if (args.flag('json')) printJson({ role, findings });
  else print('', summaryOf(findings));
  return findings.some(({ result }) => result === 'problem') ? 1 : 0;
};
