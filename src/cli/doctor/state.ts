/** Why a node carries nothing, in its own words. It comes last, since an earlier check may have found the root of it. */
import { explain, isUsual, nextStepOf, type Cause } from '../../node/causes.js';
import type { Explanation, Status } from '../../node/status.js';
import type { Role } from '../../protocol/group/group.js';
import { quoted } from '../output.js';
import { note, problem, type Finding } from './finding.js';

type Reported = Pick<Explanation, 'state'> & Partial<Explanation>;

/** The check that looks further into a cause. If that found a problem, its mend is the one next step. */
const LOOKED_INTO_BY: Readonly<Record<string, Finding['check'] | undefined>> = {
  'relay-unreachable': 'relay',
  'wrong-key': 'relay',
  'not-admitted': 'relay',
  'link-failed': 'relay',
  'other-version': 'relay',
  'guard-away': 'guard',
  removed: 'roster',
  'not-listed': 'roster',
  'no-channel': 'roster',
} satisfies Partial<Record<Cause, Finding['check']>>;

export function notRunning(role: Role, dir: string): Explanation {
  const explanation = explain(role, 'not-running', role);
  return { ...explanation, nextStep: `${explanation.nextStep} --home ${quoted(dir)}` };
}

export function checkState(
  { role, dir }: { readonly role: Role; readonly dir: string },
  status: Status | undefined,
  earlier: readonly Finding[],
): Finding[] {
  const finding = (lead: string, reported: Reported): Finding => {
    const { state, cause, reason = state } = reported;
    const text = lead + reason;
    const deeper = LOOKED_INTO_BY[cause ?? ''];
    const mended = earlier.some(({ check, result }) => check === deeper && result === 'problem');
    // An earlier release names no cause.
    const usual = cause === undefined ? state === 'joining' : isUsual(role, cause);
    if (mended) return { ...note('node', text), cause };
    if (usual) return { ...note('node', `${text} ${nextStepOf(reported)}`), cause: cause ?? state };
    return { ...problem('node', text, nextStepOf(reported)), cause };
  };
  if (!status) return [finding('', notRunning(role, dir))];
  const { personas = [] } = status as Partial<Extract<Status, { role: 'client' }>>;
  const lead = role === 'client' ? 'Your traffic is NOT carried. ' : `The ${role} runs, and is not ready. `;
  return [
    ...(status.state === 'ready' ? [] : [finding(lead, status)]),
    ...(status.hindrances ?? []).map((each) => finding('', each)),
    ...personas
      .slice(1)
      .filter(({ state, reason }) => state !== 'ready' && reason !== status.reason)
      .map((each) => finding(`The persona "${each.name}" is NOT carried. `, each)),
  ];
}

/** The last line. It gives no all-clear while something keeps traffic from being carried. */
export function summaryOf(findings: readonly Finding[]): string {
  const problems = findings.filter(({ result }) => result === 'problem').length;
  if (problems > 0) return `Found ${problems} problem${problems === 1 ? '' : 's'}.`;
  const hindrance = findings.find(({ cause }) => cause !== undefined);
  return hindrance ? `Nothing is broken here, but: ${hindrance.text}` : 'Found no problem.';
}
