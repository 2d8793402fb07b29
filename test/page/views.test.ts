import { expect, test } from '@jest/globals';
import { BROWSER, persona, report, stuck } from '../../harness/page-states.js';
import { memberView } from '../../src/cli/page/member-view.js';
import { privateView } from '../../src/cli/page/private-view.js';
import { FailedRequests } from '../../src/client/app/failed-requests.js';
import { CAUSES } from '../../src/node/causes.js';

const failure = (name, host) => ({
  persona: name,
  host,
  port: 443,
  failure: 'timed-out',
  count: 1,
  ageSeconds: 0,
});

test("a private browser's page depends on its own persona alone, and names no site", () => {
  const own = persona(BROWSER, { anonymitySet: 7 });
  const alone = report([persona('default'), own], {}, [failure(BROWSER, 'a.example')]);
  const others = [persona('default', { state: 'holding', cause: 'cooling-down' }), persona('mail'), own];
  const facts = { name: 'other', group: 'other', members: 3, reason: 'other', warnings: ['other'] };
  const busy = report(others, facts, [failure('mail', 'b.example'), failure(BROWSER, 'c.example')]);
  expect(privateView(alone, BROWSER).source).toMatch(/7 people[^]*did not answer in time/);
  expect(privateView(busy, BROWSER)).toEqual(privateView(alone, BROWSER));
});

test('names and causes stay text', () => {
  const bad = '"><img src=x>';
  const client = report(
    [persona('default'), persona(bad)],
    { name: bad, group: bad, reason: bad, warnings: [bad] },
    [failure(bad, bad)],
  );
  const change = { id: bad, title: bad, why: bad, advice: bad, rows: [[bad, bad, bad]] };
  const { source } = memberView({ client, change, outcome: { words: [bad, bad] } });
  expect(source).toContain('img src=x');
  expect(source).not.toMatch(/<img|&#62;&#60;img[^&]*>/);
});

test.each(Object.entries(CAUSES).filter(([, { next }]) => next.client))(
  "%s is told without the protocol's or a terminal's words",
  (cause, { state }) => {
    const { source } = memberView({ client: stuck(state, cause) });
    expect(source.replace(/<[^>]*>/g, ' ')).not.toMatch(
      /epoch|lineage|pseudonym|persona|prifi |toml|carries nothing just now/,
    );
  },
);

test('failed requests are counted, bounded for each persona, and forgotten', () => {
  let now = 0;
  const failures = new FailedRequests({ now: () => now });
  const dialer = { connect: (_, events) => events.failed('timed-out') };
  const fail = (name, host) =>
    failures.watch(dialer, () => name).connect({ host, port: 80 }, { failed() {} });
  for (const name of ['a', 'a', 'c']) fail(name, 'same.example');
  for (let i = 0; i < 100; i++) fail('b', `${i}.example`);
  expect(failures.list().filter((each) => each.persona === 'b')).toHaveLength(8);
  failures.forget('b');
  expect(failures.list()).toMatchObject([{ persona: 'c' }, { persona: 'a', count: 2 }]);
  now = 15 * 60_000;
  expect(failures.list()).toEqual([]);
});
