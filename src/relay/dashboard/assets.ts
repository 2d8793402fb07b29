/** All that the page loads besides itself. The relay draws the page; the script only fetches it anew. */

export const REFRESH_SCRIPT = `
for (;;) {
  await new Promise((resolve) => setTimeout(resolve, 1000));
  if (document.hidden || !getSelection().isCollapsed) continue;
  const main = await fetch('/', { signal: AbortSignal.timeout(5000) })
    .then((reply) => reply.text())
    .then((text) => new DOMParser().parseFromString(text, 'text/html').querySelector('main'))
    .catch(() => null);
  document.querySelector('#lost').hidden = main !== null;
  if (main) document.querySelector('main').replaceWith(main);
}
`;

export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f4f6f9; --card: #fff; --line: #e0e5ec; --text: #18212f; --faint: #5d6a7d;
  --good: #13764a; --warn: #946000; --bad: #bb2d3b; --blue: #2563d9; --orange: #d9660b; --violet: #7445d6;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f141b; --card: #181f29; --line: #2a3442; --text: #e6ebf2; --faint: #94a1b3;
    --good: #52cc8f; --warn: #e8b44a; --bad: #ff808a; --blue: #6ea4ff; --orange: #ffa057; --violet: #b394ff;
  }
}
* { box-sizing: border-box; margin: 0; }
body {
  max-width: 1180px; margin: auto; padding: 24px; background: var(--page); color: var(--text);
  font: 14px/1.5 system-ui, sans-serif; font-variant-numeric: tabular-nums;
}
main { display: grid; gap: 16px; }
header { display: flex; flex-wrap: wrap; align-items: center; gap: 4px 14px; }
header p { margin-left: auto; }
header h2 { margin-right: auto; }
h1 { font-size: 22px; }
h2 { font-size: 15px; }
p, dt, th, footer, a, .key { color: var(--faint); }
footer { margin-top: 16px; }
bdi { overflow-wrap: anywhere; }
dl, .panels { display: grid; gap: 16px; }
dl { grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); }
dd { font-size: 24px; font-weight: 600; }
.panels { grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)); }
section, dl div, .notice { padding: 14px 18px; border: 1px solid var(--line); border-radius: 10px; background: var(--card); }
section > :nth-child(2) { margin-top: 8px; }
.notice { border-color: currentColor; color: var(--warn); }
#lost { margin-bottom: 16px; color: var(--bad); }
#lost:not([hidden]) + main { opacity: 0.45; }
table { width: 100%; border-collapse: collapse; }
th { font-weight: 400; text-align: left; }
th, td { padding: 6px 12px 6px 0; }
td, li { border-top: 1px solid var(--line); }
ul { display: grid; grid-template-columns: repeat(auto-fill, minmax(200px, 1fr)); gap: 0 24px; padding: 0; }
li { display: flex; justify-content: space-between; align-items: center; gap: 8px; padding: 6px 0; }
.badge {
  padding: 1px 10px; border-radius: 99px; font-size: 12px; font-weight: 600; white-space: nowrap;
  color: var(--warn); background: color-mix(in srgb, currentColor 13%, transparent);
}
.ready, .member, .connected { color: var(--good); }
.stopped, .convicted, #guards .away { color: var(--bad); }
.away { color: var(--faint); }
.roundMs { --series: var(--violet); }
.downstream { --series: var(--blue); }
.upstream { --series: var(--orange); }
.key b { color: var(--text); }
.key::before { content: ''; display: inline-block; width: 12px; height: 3px; margin: 0 6px 3px 0; background: var(--series); }
svg { display: block; width: 100%; }
svg line { stroke: var(--line); }
svg text { fill: var(--faint); font-size: 11px; }
svg path { fill: none; stroke: var(--series); stroke-width: 1.8; stroke-linejoin: round; stroke-linecap: round; }
`;
