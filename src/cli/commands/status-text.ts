/**
 * A status in plain words. The first line says whether traffic is carried; the anonymity set is an upper bound,
 * so it is given as "at most".
 */
import { inOneLine, nextStepOf } from '../../node/causes.js';
import type { ClientStatus, PersonaStatus, RelayStatus, Status } from '../../node/status.js';
import { columns, plural } from '../output.js';

const sentence = (text: string): string =>
  text.replace(/^./, (first) => first.toUpperCase()).replace(/(?<![.!?])$/, '.');

export const leavingLines = (seconds: number): string[] => [
  `Your connections are closed, and nothing more is carried. PriFi leaves by itself in ${seconds} s.`,
  'Keep this machine awake and on the network until then, so that your leaving does not point at you.',
];

const hiddenAmong = (count: number): string =>
  `hidden among at most ${count} ${count === 1 ? 'person' : 'people'}, you included`;

const warningLine = (warning: string): string => `Warning: ${warning}`;

/** A persona has one figure: its set while it is carried, and otherwise the wait, if that is known. */
function personaLines(persona: PersonaStatus): string[] {
  const { name, state, reason, waitSeconds, anonymitySet, warnings } = persona;
  const wait = waitSeconds === undefined ? '' : ` for ${waitSeconds} s more`;
  const gist = state === 'ready' ? `carried, ${hiddenAmong(anonymitySet)}` : `NOT carried${wait}`;
  const why = [`Why: ${reason ?? state}`, `What to do: ${nextStepOf(persona)}`];
  const notes = [...(state === 'ready' ? [] : why), ...warnings.map(warningLine)];
  return [`  ${name}: ${gist}.`, ...notes.map((note) => `    ${note}`)];
}

function severalPersonas({ personas, socks, warnings }: ClientStatus): string[] {
  const carried = personas.filter(({ state }) => state === 'ready').length;
  const how = carried === personas.length ? 'carried' : carried > 0 ? 'carried only in part' : 'NOT carried';
  return [
    `Your traffic is ${how}. Each persona is hidden on its own:`,
    ...personas.flatMap(personaLines),
    `Applications use the SOCKS5 proxy at ${socks}.`,
    ...warnings.filter((warning) => !personas[0]?.warnings.includes(warning)).map(warningLine),
  ];
}

function onePersona(status: ClientStatus, waitSeconds: number | undefined): string[] {
  const wait = waitSeconds === undefined ? '' : ` for ${waitSeconds} s more`;
  const lines =
    status.state === 'ready'
      ? [
          `Your traffic is carried. You are ${hiddenAmong(status.anonymitySet)}.`,
          `Applications use the SOCKS5 proxy at ${status.socks}.`,
        ]
      : [
          `Your traffic is NOT carried${wait}: requests to the proxy fail.`,
          `Why: ${status.reason ?? status.state}`,
          `What to do: ${nextStepOf(status)}`,
        ];
  return [...lines, ...status.warnings.map(warningLine)];
}

function clientLines(status: ClientStatus): string[] {
  if (status.leavingInSeconds !== undefined) return leavingLines(status.leavingInSeconds);
  // A running client of an earlier release lists no personas.
  const { personas = [] } = status as Partial<ClientStatus>;
  const carried = [status, ...personas].some(({ state }) => state === 'ready');
  const way = status.downstream === 'udp' ? 'by broadcast' : 'over the WebSocket';
  return [
    ...(personas.length > 1 ? severalPersonas(status) : onePersona(status, personas[0]?.waitSeconds)),
    ...(carried ? [`Traffic takes the channel "${status.channel}", and replies come ${way}.`] : []),
  ];
}

function relayLines({ guards, clients, broadcast }: RelayStatus): string[] {
  const byState = (parties: readonly { name: string; state: string }[]): string =>
    [...new Set(parties.map(({ state }) => state))]
      .map((state) => {
        const names = parties.filter((party) => party.state === state).map(({ name }) => name);
        return `${names.length} ${state} (${names.slice(0, 8).join(', ')}${names.length > 8 ? ', ...' : ''})`;
      })
      .join('; ') || 'none';
  return [
    `Guards: ${byState(guards)}`,
    `Clients: ${byState(clients)}`,
    ...(broadcast?.problem ? [warningLine(broadcast.problem)] : []),
  ];
}

export function statusLines(status: Status): string[] {
  const headline =
    status.state === 'ready'
      ? [`The ${status.role} is ready, and serves ${plural(status.members, 'member')}.`]
      : [
          `The ${status.role} is not ready. ${sentence(status.reason ?? status.state)}`,
          `What to do: ${nextStepOf(status)}`,
        ];
  const basis = { proof: 'on a proof', word: "on the relay's word" };
  return [
    ...(status.role === 'client' ? clientLines(status) : headline),
    ...(status.hindrances ?? []).map(inOneLine),
    ...(status.role === 'relay' ? relayLines(status) : []),
    ...(status.upgrades ?? []).flatMap(({ why }) => (why === status.reason ? [] : [why])),
    ...status.verdicts.map(
      (each) => `Convicted ${basis[each.basis]}: the ${each.role} "${each.accused}". ${sentence(each.why)}`,
    ),
    `This is the ${status.role} "${status.name}"${status.serial > 0 ? ` in the group "${status.group}" (serial ${status.serial})` : ''}.`,
    ...columns(
      status.channels.map(({ name, state, members, epoch, round }) => [
        name,
        state,
        // These counters help whoever runs a relay or a guard. A user would take the members for a second anonymity set.
        ...(status.role === 'client'
          ? []
          : [plural(members, 'member'), plural(epoch, 'reshuffle'), `round ${round}`]),
      ]),
    ),
  ];
}

/** The text without what changes all the time: rounds, and seconds that count down. */
export const gistOf = (lines: readonly string[]): string =>
  lines.join('\n').replace(/round \d+|\d+ (s|seconds?)\b/g, '');
