/** The table of causes, row by row through all that reads it, and then the situations that lead to its rows. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../harness/files.js';
import { statusLines } from '../../src/cli/commands/status-text.js';
import { checkState, summaryOf } from '../../src/cli/doctor/state.js';
import { CAUSES, explain } from '../../src/node/causes.js';
import { StateLog } from '../../src/node/state-log.js';
import { page } from '../../src/relay/dashboard/page.js';
import { health } from '../../src/relay/dashboard/server.js';
import { office, SECOND, talking, untilMembers } from '../churn/support.js';
import { READY } from '../support/homes.js';
import { RELAY_STATUS } from '../support/relay-status.js';

const PROTOCOL_WORDS = /\b(epoch|lineage|pseudonym|slot|pad|flow|ticket|warrant|trap)s?\b/i;
const BASE = {
  client: READY,
  relay: { ...RELAY_STATUS, verdicts: [] },
  guard: { ...READY, role: 'guard' },
};

const textOf = (status) => statusLines({ name: 'node', ...status }).join('\n');
const doctor = (status) => checkState({ role: status.role, dir: 'home' }, status, []);
const onPage = (status) =>
  page({ name: 'relay', ...status }, [])
    .replace(/<[^>]*>/g, ' ')
    .replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));

function logOf(role) {
  const lines = [];
  const at = (level) => (message) => lines.push(`${level} ${message}`);
  return { lines, log: new StateLog(role, { info: at('info'), warn: at('warn') }) };
}

const ROWS = Object.entries(CAUSES).flatMap(([cause, { next }]) =>
  Object.keys(next).map((role) => [cause, role]),
);

test.each(ROWS)('%s on a %s has one cause and one next step, wherever it is shown', (cause, role) => {
  const explanation = explain(role, cause, 'Fact', 2, 3);
  const { state, reason, nextStep } = explanation;
  const status = { ...BASE[role], ...(state === 'ready' ? { hindrances: [explanation] } : explanation) };
  const { log, lines } = logOf(role);
  log.observe(status);
  const findings = doctor(status);
  const places = [
    textOf(status),
    findings.map(({ text, mend }) => `${text} ${mend}`).join('\n'),
    ...(CAUSES[cause].logsItself ? [] : [lines.join('\n')]),
    ...(role === 'relay' ? [onPage(status), health(status)[2]] : []),
  ];
  for (const text of places) {
    expect([text.split(reason).length, text.split(nextStep).length]).toEqual([2, 2]);
    expect(text).not.toMatch(PROTOCOL_WORDS);
  }
  expect(summaryOf(findings)).not.toMatch(/no problem/);
  if (role === 'relay') expect(health(status)[0]).toBe(state === 'ready' ? 200 : 503);
});

test('the manual lists every cause', () => {
  const manual = readFileSync(join(ROOT, 'docs/monitoring.md'), 'utf8');
  expect(Object.keys(CAUSES).filter((cause) => !manual.includes(`\`${cause}\``))).toEqual([]);
});

test('the log says once that a client is ready, and again after each break', () => {
  const { log, lines } = logOf('client');
  const alone = explain('client', 'alone');
  for (const status of [READY, READY, alone, alone, READY]) log.observe(status);
  log.interrupted();
  log.observe(READY);
  expect(lines.map((line) => line.split(':')[0])).toEqual([
    'info Ready',
    'warn Waiting for a second client',
    'info Ready',
    'info Ready',
  ]);
});

test('the doctor names a persona that is not carried beside one that is', () => {
  const mail = { name: 'mail', ...explain('client', 'cooling-down', 'It broke', 9) };
  expect(doctor({ ...READY, personas: [READY, mail] })).toMatchObject([
    { result: 'problem', text: expect.stringMatching(/"mail" is NOT carried. It broke/) },
  ]);
});

describe('in a network', () => {
  const causes = (...nodes) => nodes.map((node) => node.status().cause);
  const hindrances = (node) => node.status().hindrances.map(({ cause }) => cause);
  const problems = (node) =>
    doctor(node.status()).flatMap(({ result, cause }) => (result === 'problem' ? cause : []));

  test('a client that is alone, below its floor or cooling down has a problem, and the servers say why', () => {
    const network = office({ clients: 3, client: { minAnonymity: 3 } });
    const { relay, guards, clients } = network;
    for (const node of [relay, ...guards, clients[0]]) node.start();
    network.run(3 * SECOND);
    expect([problems(clients[0]), causes(relay, guards[0])]).toEqual([['alone'], ['alone', 'alone']]);

    clients[1].start();
    untilMembers(clients[0], 2);
    expect(problems(clients[0])).toEqual(['below-floor']);
    expect([relay, guards[0]].map(hindrances)).toEqual([['few-members'], ['few-members']]);
    expect(onPage(relay.status())).toContain('Nobody can be carried');
    expect(health(relay.status())).toEqual([200, 'text/plain', expect.stringMatching(/^ready\nNobody can/)]);

    clients[2].start();
    talking(network.untilReady().clients[0]);
    expect([problems(clients[0]), hindrances(relay)]).toEqual([[], []]);
    clients[2].kill();
    network.run(SECOND);
    expect(problems(clients[0])).toEqual(['cooling-down']);
  });

  test('after a guard is removed, every role says that members have to accept that', () => {
    const network = office({ guards: 2 }).start();
    const { relay, guards, clients } = network;
    const next = network.sign({ guards: network.group.guards.slice(0, 1) });
    relay.join(next);
    network.run(5 * SECOND);
    expect(causes(relay, ...guards)).toEqual(['others-must-consent', 'others-must-consent', 'not-listed']);
    expect(problems(clients[0])).toEqual(['needs-consent']);
    expect(textOf(clients[0].status())).toMatch(/What to do: .*prifi accept/);
    expect(textOf(clients[0].status())).not.toMatch(/\bwait\b/i);

    clients[0].join(next);
    clients[3].kill();
    network.run(5 * SECOND);
    for (const node of [relay, guards[0], clients[0]])
      expect(node.status().reason).toMatch(/^2 members are connected but have not accepted/);

    clients[1].join(next);
    network.untilReady(clients.slice(0, 2), 120 * SECOND);
    expect(hindrances(relay)).toEqual(['some-must-consent', 'few-members']);
  });

  test('a removed member is told so, also after a restart, and is promised no channel', () => {
    const network = office().start();
    const removed = network.clients[3];
    network.relay.join(network.sign({ clients: network.group.clients.slice(0, 3) }));
    network.until(() => removed.status().cause === 'removed');
    const before = removed.status();
    removed.kill();
    for (const status of [before, removed.start().status()]) {
      expect(textOf(status)).toContain('You are no longer in this group');
      expect(textOf(status)).not.toContain('takes the channel');
    }
  });
});
