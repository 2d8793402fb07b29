/** The status in Prometheus's text format. No series is about one client or one pseudonym (R18). */
import type { RelayStatus } from '../../node/status.js';
import type { Totals } from '../totals.js';

type Row = readonly [labels: Readonly<Record<string, string>>, value: number];

const COUNTERS: Readonly<Record<keyof Totals, readonly [name: string, help: string, scale?: number]>> = {
  epochs: ['epochs', 'Epochs begun.'],
  rounds: ['rounds', 'Rounds decoded.'],
  roundMs: ['round_seconds', 'Time from sending a round to decoding it, summed over rounds.', 1e-3],
  upstreamBytes: ['upstream_bytes', 'Flow packets taken from slots.'],
  downstreamBytes: ['downstream_bytes', 'Flow packets put into records.'],
  slotBytes: ['slot_bytes', 'Slots decoded, full or empty.'],
  answerBytes: ['answer_bytes', 'Answers received from all members.'],
  broadcastBytes: ['broadcast_bytes', 'Rounds sent by broadcast.'],
  unicastBytes: ['unicast_bytes', 'Rounds and repairs sent over links.'],
  padBytes: ['pad_bytes', 'Pads received from all guards.'],
  damagedSlots: ['damaged_slots', 'Slots that failed to decrypt.'],
  lateNotices: ['late_notices', 'Times that rounds reached a member too late for their release.'],
};

const CLIENT_STATES = ['member', 'joining', 'away', 'backed-off', 'convicted'] as const;
const ROLES = ['client', 'guard', 'relay'] as const;

function family(type: 'gauge' | 'counter', name: string, help: string, rows: readonly Row[]): string {
  const lines = rows.map(([labels, value]) => {
    // JSON's escapes differ from Prometheus's only for control characters, and names contain none.
    const pairs = Object.entries(labels).map(([label, text]) => `${label}=${JSON.stringify(text)}`);
    return `prifi_${name}${pairs.length > 0 ? `{${pairs.join(',')}}` : ''} ${value}\n`;
  });
  return `# HELP prifi_${name} ${help}\n# TYPE prifi_${name} ${type}\n${lines.join('')}`;
}

export function metrics({ channels, clients, guards, verdicts, totals, flows, serial }: RelayStatus): string {
  const gauge = (name: string, help: string, rows: readonly Row[]): string =>
    family('gauge', name, help, rows);
  const byChannel = (value: (channel: (typeof channels)[number]) => number): Row[] =>
    channels.map((channel) => [{ channel: channel.name }, value(channel)]);
  const byGuard = (value: (guard: (typeof guards)[number]) => number): Row[] =>
    guards.map((guard) => [{ guard: guard.name }, value(guard)]);
  const ready = byChannel(({ state }) => Number(state === 'ready'));
  const members = byChannel((channel) => channel.members);
  const connected = byGuard(({ state }) => Number(state === 'connected'));
  const buffers = byGuard(({ padBuffer }) => padBuffer);
  const states = CLIENT_STATES.map((state): Row => [
    { state },
    clients.filter((c) => c.state === state).length,
  ]);
  const convicted = ROLES.map((role): Row => [{ role }, verdicts.filter((v) => v.role === role).length]);
  return [
    gauge('group_serial', 'The serial of the group file in force.', [[{}, serial]]),
    gauge('channel_ready', '1 while the channel is running.', ready),
    gauge('channel_members', 'Clients that take part in the channel now.', members),
    gauge('clients', 'Clients on the roster, by state.', states),
    gauge('guard_connected', '1 while the guard is connected and not convicted.', connected),
    gauge('guard_pad_buffer_bytes', 'Pads from the guard that no round has used yet.', buffers),
    gauge('verdicts', 'Verdicts in force, by the role of the convicted.', convicted),
    gauge('flows', 'Open flows.', [[{}, flows]]),
    ...Object.entries(COUNTERS).map(([field, [name, help, scale = 1]]) =>
      family('counter', `${name}_total`, help, [[{}, totals[field as keyof Totals] * scale]]),
    ),
  ].join('');
}
