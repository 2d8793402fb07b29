/** The rules and plans of `prifi vpn`, as text. `test/system/vpn.test.ts` gives them to a kernel. */
import dns from 'node:dns/promises';
import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { ruleset } from '../../src/cli/vpn/firewall.js';
import { findRelay, relayAddresses } from '../../src/cli/vpn/plan.js';
import { byPersona } from '../../src/cli/vpn/report.js';
import { rulesFor } from '../../src/cli/vpn/routes.js';
import { pauseSecondsLeft } from '../../src/cli/vpn/state.js';
import { LINK_PORTS, localPortFor } from '../../src/transport/vpn-bypass.js';

const OFFICE = { host: 'relay.test', port: 7610, addresses: ['192.0.2.1', '2001:db8::1'] };
const OUTSIDE = { host: 'office.test', port: 443, addresses: ['203.0.113.1'] };
const state = (changes = {}) => ({ uid: 1000, relays: [OFFICE, OUTSIDE], ...changes });
const NOW = 1_000_000;

afterEach(() => jest.restoreAllMocks());

function chain(rules, name) {
  const [, body] = new RegExp(`chain ${name} {([^]*?)\\n  }`).exec(rules);
  return body.split('\n').flatMap((line) => (/^\s*(#|$)/.test(line) ? [] : line.trim()));
}

describe('the firewall', () => {
  test('drops by default on every path, and lets nothing out for being established', () => {
    const rules = ruleset(state());
    const policies = rules.match(/type filter hook .*/g);
    expect(policies).toHaveLength(5);
    for (const line of policies) expect(line).toContain('policy drop');
    expect(rules).not.toMatch(/ct state.*established/);
  });

  test("lets only the client's user and ports reach each address of the relay, on that address's port", () => {
    const rules = ruleset(state());
    expect(chain(rules, 'may_leave').filter((rule) => /192\.0\.2|203\.0|db8/.test(rule))).toEqual([
      'ip daddr 192.0.2.1 tcp sport 24000-26999 tcp dport 7610 jump link',
      'ip6 daddr 2001:db8::1 tcp sport 24000-26999 tcp dport 7610 jump link',
      'ip daddr 203.0.113.1 tcp sport 24000-26999 tcp dport 443 jump link',
    ]);
    expect(chain(rules, 'link')).toEqual(['meta skuid != 1000 return', 'accept']);
  });

  test('keeps a link out of the tunnel, also one to a port that the relay has gained since', () => {
    expect(chain(ruleset(state()), 'may_leave').slice(1, 3)).toEqual([
      'oifname "prifi0" tcp sport 24000-26999 return',
      'oifname "prifi0" accept',
    ]);
  });

  test('names no port for broadcasts beyond the last', () => {
    expect(ruleset(state({ relays: [{ ...OFFICE, port: 65_534 }] }))).toContain('udp dport 65534-65535 ');
  });

  test('ends a pause by a timer and by the time of day, and has no trace of one that is over', () => {
    const paused = state({ pause: { until: NOW + 30_000, seconds: 60 } });
    const rules = ruleset(paused, NOW);
    expect(rules).toContain('ipv4 timeout 30s, ipv6 timeout 30s');
    expect(chain(rules, 'may_leave').at(-1)).toBe('meta nfproto @paused meta time < 1030 accept');
    expect(ruleset(paused, NOW + 30_000)).toBe(ruleset(state(), NOW));
  });
});

test('a clock that is set back does not lengthen a pause', () => {
  expect(pauseSecondsLeft(state({ pause: { until: NOW, seconds: 60 } }), 0)).toBe(60);
});

test("the routes take each of the relay's addresses around the tunnel once, and the tunnel comes last", () => {
  const rules = rulesFor('-4', [OFFICE, OUTSIDE, OFFICE]);
  expect(rules.filter((rule) => rule.includes('priority 7610'))).toEqual([
    'rule add priority 7610 to 192.0.2.1 lookup main protocol kernel',
    'rule add priority 7610 to 203.0.113.1 lookup main protocol kernel',
  ]);
  expect(rules.at(-1)).toBe('rule add priority 7614 lookup 7610 protocol kernel');
});

test("on Linux a link is dialled from the firewall's ports, except on loopback", () => {
  expect(localPortFor('192.0.2.1') >= LINK_PORTS.first).toBe(process.platform === 'linux');
  expect(['127.0.0.1', '::1'].map(localPortFor)).toEqual([undefined, undefined]);
});

test("a link's ports are none that Linux hands out, or that a page can make Firefox take for WebRTC", () => {
  const [linuxFrom, firefoxFrom] = [32_768, 49_152];
  expect(LINK_PORTS.last).toBeLessThan(Math.min(linuxFrom, firefoxFrom));
});

describe('the plan', () => {
  const nameHas = (...addresses) =>
    jest.spyOn(dns, 'lookup').mockResolvedValue(addresses.map((address) => ({ address })));

  test("has every address of the group file, unless the client's setting or flag replaces them", () => {
    const roaming = { insideAddresses: ['b.test:2'], outsideAddresses: ['c.test:3'] };
    const home = (relay) => ({
      config: { relay },
      readGroup: () => ({ relay: { address: 'a.test:1' }, roaming }),
    });
    const ports = (...words) => relayAddresses(...words).map(({ port }) => port);
    expect(ports(home(undefined), undefined)).toEqual([1, 2, 3]);
    expect(ports(home('d.test:4'), undefined)).toEqual([4]);
    expect(ports(home('d.test:4'), { relay: 'e.test:5' })).toEqual([5]);
  });

  test('takes no made-up address for the relay, and nothing that is not an address', async () => {
    nameHas('198.18.3.4', 'fe80::1%eth0 accept', 'accept', '192.0.2.9');
    expect((await findRelay(OFFICE, undefined)).addresses).toEqual(['192.0.2.9']);
  });

  test("keeps a name's addresses behind the firewall, and looks it up again in a pause", async () => {
    nameHas('192.0.2.9');
    expect(await findRelay(OFFICE, state())).toEqual(OFFICE);
    const paused = state({ pause: { until: Infinity, seconds: 60 } });
    expect((await findRelay(OFFICE, paused)).addresses).toEqual(['192.0.2.9']);
    jest.spyOn(dns, 'lookup').mockRejectedValue(new Error('no network'));
    expect(await findRelay(OFFICE, paused)).toEqual(OFFICE);
  });

  test('refuses a relay on this machine', async () => {
    await expect(findRelay({ host: '127.0.0.1', port: 1 }, undefined)).rejects.toThrow('is this machine');
  });
});

test("R20: the status goes by the VPN's own persona, and not by the default one", () => {
  const held = { state: 'holding', reason: 'Held.', nextStep: 'Renew.' };
  expect(byPersona({ ...held, personas: [] })).toEqual({ state: 'carrying' });
  expect(byPersona({ state: 'ready', personas: [{ ...held, name: 'vpn' }] })).toEqual({
    ...held,
    state: 'blocking',
  });
  expect(byPersona({ state: 'connecting', personas: [] })).toMatchObject({ state: 'blocking' });
});
