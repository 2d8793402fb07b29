/** What one check saw. A check that could see nothing gives a note, and never a guess. */

export interface Finding {
  readonly check:
    | 'files'
    | 'permissions'
    | 'platform'
    | 'exec'
    | 'roster'
    | 'node'
    | 'port'
    | 'relay'
    | 'guard'
    | 'broadcast'
    | 'version'
    | 'timing';
  readonly result: 'ok' | 'note' | 'problem';
  readonly text: string;
  /** What the user should do. Always present if `result` is `problem`. */
  readonly mend?: string;
  /** The status's `cause`, if this finding says why traffic is not carried. */
  readonly cause?: string | undefined;
}

type Check = Finding['check'];

export const ok = (check: Check, text: string): Finding => ({ check, result: 'ok', text });

export const note = (check: Check, text: string): Finding => ({ check, result: 'note', text });

export const problem = (check: Check, text: string, mend: string): Finding => ({
  check,
  result: 'problem',
  text,
  mend,
});
