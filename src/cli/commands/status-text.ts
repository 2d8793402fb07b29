/**
 * A status in plain words. The first line says whether traffic is carried; the anonymity set is an upper bound,
 * so it is given as "at most".
 */
import type { ClientStatus, RelayStatus, Status } from '../../node/status.js';
import { columns, plural } from '../output.js';

const sentence = (text: string): string =>
  text.replace(/^./, (first) => first.toUpperCase()).replace(/(?<![.!?])$/, '.');

function advice({ state, anonymitySet, minAnonymity }: ClientStatus): string {
  switch (state) {
    case 'holding':
      return 'Close what you had open, and wait. "prifi renew" ends a cool-down early, or the strict setting\'s wait after one.';
    case 'stopped':
      return 'Do not go around the proxy. Tell your administrator, and keep any evidence in your home folder.';
    default:
      return anonymitySet > 0 && anonymitySet < minAnonymity
        ? 'Wait for more people to join. Traffic starts by itself.'
        : 'Wait: it keeps trying by itself. If this lasts, run "prifi doctor".';
  }
}

function clientLines(status: ClientStatus): string[] {
  const lines =
    status.state === 'ready'
      ? [
          `Your traffic is carried. You are hidden among at most ${status.anonymitySet} people, you included.`,
          `Applications use the SOCKS5 proxy at ${status.socks}. It stops if fewer than ${status.minAnonymity} are left.`,
        ]
      : [
          'Your traffic is NOT carried: every request to the proxy fails.',
          `Why: ${status.reason ?? status.state}`,
          `What to do: ${advice(status)}`,
        ];
  const way = status.downstream === 'udp' ? 'by broadcast' : 'over the WebSocket';
  return [
    ...lines,
    ...status.warnings.map((warning) => `Warning: ${warning}`),
    `Traffic takes the channel "${status.channel}", and replies come ${way}.`,
  ];
}

function relayLines({ guards, clients }: RelayStatus): string[] {
  const byState = (parties: readonly { name: string; state: string }[]): string =>
    [...new Set(parties.map(({ state }) => state))]
      .map((state) => {
        const names = parties.filter((party) => party.state === state).map(({ name }) => name);
        return `${names.length} ${state} (${names.slice(0, 8).join(', ')}${names.length > 8 ? ', ...' : ''})`;
      })
      .join('; ') || 'none';
  return [`Guards: ${byState(guards)}`, `Clients: ${byState(clients)}`];
}

export function statusLines(status: Status): string[] {
  const headline =
    status.state === 'ready'
      ? `The ${status.role} is ready, and serves ${plural(status.members, 'member')}.`
      : `The ${status.role} is not ready. ${sentence(status.reason ?? status.state)}`;
  const basis = { proof: 'on a proof', word: "on the relay's word" };
  return [
    ...(status.role === 'client' ? clientLines(status) : [headline]),
    ...(status.role === 'relay' ? relayLines(status) : []),
    ...(status.upgrades ?? []).flatMap(({ why }) => (why === status.reason ? [] : [why])),
    ...status.verdicts.map(
      (each) => `Convicted ${basis[each.basis]}: the ${each.role} "${each.accused}". ${sentence(each.why)}`,
    ),
    `This is the ${status.role} "${status.name}" in the group "${status.group}" (serial ${status.serial}).`,
    ...columns(
      status.channels.map(({ name, state, members, epoch, round }) => [
        name,
        state,
        plural(members, 'member'),
        // These counters help whoever runs a relay or a guard, and mean nothing to a user.
        ...(status.role === 'client' ? [] : [`epoch ${epoch}`, `round ${round}`]),
      ]),
    ),
  ];
}

/** The text without what changes all the time: rounds, and seconds that count down. */
export const gistOf = (lines: readonly string[]): string =>
  lines.join('\n').replace(/round \d+|\d+ (s|seconds?)\b/g, '');
