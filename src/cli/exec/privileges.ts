/** What the command can no longer do. Each of these binds the calling thread, and whatever program that thread runs. */
import { closeSync, fstatSync, openSync } from 'node:fs';
import { constants } from 'node:os';
import { koffi, libc, must } from '../../gateway/linux/libc.js';
import { O_PATH } from './mounts.js';

const [PR_SET_PDEATHSIG, PR_CAPBSET_READ, PR_CAPBSET_DROP, PR_SET_NO_NEW_PRIVS] = [1, 23, 24, 38];
const CAPABILITY_VERSION_3 = 0x20080522;

/** See landlock(7). Its calls have the same numbers on every architecture that Node runs on. */
const [CREATE_RULESET, ADD_RULE, RESTRICT_SELF] = [444, 445, 446];
const [ASK_VERSION, RULE_PATH_BENEATH] = [1, 1];
const [REFER, RESOLVE_UNIX] = [1n << 13n, 1n << 16n];
const FIRST_VERSION_WITH_SOCKETS = 9;

/** Linux 7.1 and later can. On earlier ones, only the sockets that a `View` hides are out of reach. */
export const canRefuseOutsideSockets = (): boolean =>
  libc().syscall(CREATE_RULESET, 0, 0, ASK_VERSION, 0) >= FIRST_VERSION_WITH_SOCKETS;

/** No Unix socket of a server outside can be reached after this, whenever it was made, but for those among `kept`. */
export function refuseOutsideSockets(kept: readonly string[]): void {
  if (!canRefuseOutsideSockets()) return;
  const { syscall } = libc();
  const memory = new ArrayBuffer(16);
  const [rights, parent] = [new BigUint64Array(memory, 0, 1), new Int32Array(memory, 8, 1)];
  const address = koffi().address(memory);
  rights[0] = REFER | RESOLVE_UNIX;
  const rules = must('making a Landlock ruleset', syscall(CREATE_RULESET, address, 8, 0, 0));
  function allow(right: bigint, descriptor: number): void {
    [rights[0], parent[0]] = [right, descriptor];
    must('adding a Landlock rule', syscall(ADD_RULE, rules, RULE_PATH_BENEATH, address, 0));
  }
  // Any ruleset forbids moving a file to another folder, unless it allows that in so many words.
  allow(REFER, openSync('/', O_PATH));
  for (const descriptor of kept.map((path) => openSync(path, O_PATH)))
    if (fstatSync(descriptor).isSocket()) allow(RESOLVE_UNIX, descriptor);
  must('applying the Landlock ruleset', syscall(RESTRICT_SELF, rules, 0, 0, 0));
  closeSync(rules);
}

/** With an empty bounding set, not even user 0 gets any back, and so nobody can undo the mounts. */
export function dropCapabilities(): void {
  const { prctl, capset } = libc();
  for (let capability = 0; prctl(PR_CAPBSET_READ, capability, 0, 0, 0) >= 0; capability++)
    must('dropping a capability', prctl(PR_CAPBSET_DROP, capability, 0, 0, 0));
  must('dropping capabilities', capset(Uint32Array.of(CAPABILITY_VERSION_3, 0), new Uint32Array(6)));
  must('giving up privileges', prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
}

/** SIGKILL is the one signal that the parent cannot pass on. */
export const endWithParent = (): void =>
  void must('following the parent', libc().prctl(PR_SET_PDEATHSIG, constants.signals.SIGKILL, 0, 0, 0));
