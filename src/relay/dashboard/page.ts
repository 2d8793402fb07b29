/** The dashboard's page. It says who is there, and never who sends, or where to (R18). */
import { inOneLine } from '../../node/causes.js';
import type { RelayStatus } from '../../node/status.js';
import { html, type Markup } from '../../system/markup.js';
import { plot } from './plot.js';
import type { Sample } from './trend.js';

function scaled(value: number, unit: string): string {
  const step = [1e3, 1e6, 1e9, 1e12].filter((each) => value >= each).length;
  return `${Number((value / 1000 ** step).toPrecision(3))} ${' kMGT'.charAt(step).trim()}${unit}`;
}

const milliseconds = (value: number): string => `${Number(value.toPrecision(3))} ms`;
const count = (value: number): string => value.toLocaleString('en-US');
const badge = (state: string): Markup =>
  html`<span class="badge ${state}">${state === 'backed-off' ? 'made to wait' : state}</span>`;
/** Isolated, so that a name in a right-to-left script does not reorder its neighbours. */
const named = (name: string): Markup => html`<bdi>${name}</bdi>`;

function table(title: string, heads: readonly string[], rows: readonly (string | Markup)[][]): Markup {
  const body = html`<table>
    <tr>
      ${heads.map((head) => html`<th>${head}</th>`)}
    </tr>
    ${rows.map(
      (row) =>
        html`<tr>
          ${row.map((cell) => html`<td>${cell}</td>`)}
        </tr>`,
    )}
  </table>`;
  return html`<section id="${title.toLowerCase()}">
    <h2>${title}</h2>
    ${rows.length > 0 ? body : html`<p>None.</p>`}
  </section>`;
}

function figures({ clients, guards, flows, totals }: RelayStatus): Markup {
  const share = (parties: readonly { state: string }[], state: string): string =>
    `${parties.filter((party) => party.state === state).length} of ${parties.length}`;
  const figure = (label: string, value: string): Markup =>
    html`<div>
      <dt>${label}</dt>
      <dd>${value}</dd>
    </div>`;
  return html`<dl>
    ${[
      figure('Members', share(clients, 'member')),
      figure('Guards', share(guards, 'connected')),
      figure('Open connections', count(flows)),
      figure('Carried', scaled(totals.upstreamBytes + totals.downstreamBytes, 'B')),
      figure('Damaged messages', count(totals.damagedSlots)),
    ]}
  </dl>`;
}

function member({
  name,
  state,
  version = '',
  heldUpSecondsAgo: ago,
}: RelayStatus['clients'][number]): Markup {
  const note = ago === undefined ? '' : `dropped ${Math.ceil(ago / 60)} min ago for holding the others up`;
  return html`<li>${named(name)} ${badge(state)} <small>${version}</small> ${note}</li>`;
}

/** Why members are not carried. Other channels than the one that the headline describes may have reasons too. */
function notices(status: RelayStatus): Markup[] {
  const others = status.channels
    .filter(({ reason }) => reason !== undefined && reason !== status.reason)
    .map((channel) => `Channel "${channel.name}": ${inOneLine(channel)}`);
  return [
    inOneLine(status),
    ...(status.hindrances ?? []).map(inOneLine),
    ...others,
    status.broadcast?.problem ?? '',
  ]
    .filter((text) => text !== '')
    .map((text) => html`<p class="notice">${text}</p>`);
}

function panels(status: RelayStatus, samples: readonly Sample[]): Markup[] {
  const directions = [
    { field: 'downstream', label: 'down' },
    { field: 'upstream', label: 'up' },
  ] as const;
  return [
    plot('Round time', samples, [{ field: 'roundMs', label: 'mean' }], milliseconds),
    plot('Throughput', samples, directions, (value) => scaled(value, 'bit/s')),
    table(
      'Channels',
      ['Channel', 'State', 'Members', 'Reshuffles', 'Rounds'],
      status.channels.map(({ name, state, members, epoch, round }) => [
        named(name),
        badge(state),
        ...[members, epoch, round].map(count),
      ]),
    ),
    table(
      'Guards',
      ['Guard', 'State', 'Release', 'Cover in stock'],
      status.guards.map(({ name, state, version = '', padBuffer }) => [
        named(name),
        badge(state),
        version,
        scaled(padBuffer, 'B'),
      ]),
    ),
    html`<section id="members">
      <h2>Members</h2>
      <ul>
        ${status.clients.map(member)}
      </ul>
    </section>`,
    table(
      'Verdicts',
      ['Convicted', 'Basis', 'Why'],
      status.verdicts.map(({ role, accused, basis, why }) => [
        html`${role} ${named(accused)}`,
        basis === 'proof' ? 'a proof' : "the relay's word",
        why,
      ]),
    ),
  ];
}

export const page = (status: RelayStatus, samples: readonly Sample[]): string =>
  html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>PriFi: ${status.group}</title>
        <link rel="stylesheet" href="/style.css" />
        <script type="module" src="/refresh.js"></script>
      </head>
      <body>
        <p id="lost" class="notice" role="alert" hidden>
          The relay does not answer. This is what it last said.
        </p>
        <main>
          <header>
            <h1>PriFi · ${named(status.group)}</h1>
            ${badge(status.state)}
            <p>Relay ${named(status.name)}, release ${status.version ?? ''}, group file ${status.serial}</p>
          </header>
          ${notices(status)} ${figures(status)}
          <div class="panels">${panels(status, samples)}</div>
        </main>
        <footer>Read-only · <a href="/metrics">Metrics</a> · <a href="/health">Health</a></footer>
      </body>
    </html>`.source;
