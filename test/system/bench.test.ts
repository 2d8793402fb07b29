import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from '@jest/globals';
import { scratchFolder } from '../../harness/files.js';
import { launchScript } from '../../harness/processes.js';
import { select } from '../../bench/table.js';

const RUN = fileURLToPath(new URL('../../bench/run.js', import.meta.url));

async function tinyRun(...args) {
  const folder = scratchFolder();
  try {
    const run = launchScript('benchmark', RUN, ['--tiny', '--out', folder.path, ...args]);
    await run.exited;
    const { rows } = JSON.parse(readFileSync(join(folder.path, 'results.json'), 'utf8'));
    expect(
      rows.filter(({ verdict }) => verdict === 'error').map(({ title, note }) => `${title}: ${note}`),
    ).toEqual([]);
    const files = readdirSync(folder.path, { recursive: true });
    return {
      rows,
      files,
      code: await run.exited,
      plotted: existsSync(join(folder.path, 'latency-clients.svg')),
    };
  } finally {
    folder.remove();
  }
}

test('the workloads run through a proxy that is not ours', async () => {
  const { rows, code } = await tinyRun('--via', 'ssh', 'echo-20', 'upload', 'office', 'kill');
  expect(rows.map(({ verdict }) => verdict)).toEqual(['measured', 'measured', 'skipped', 'measured']);
  expect(code).toBe(0);
});

test('a profiled run leaves a profile of each thread of the relay and of one client', async () => {
  const { files } = await tinyRun('--profile', '--client', '2', 'upload');
  const stems = ['relay-main', 'client-2-main', 'client-2-thread-1'].map((name) => `${name}.cpuprofile`);
  expect(files).toEqual(expect.arrayContaining(['txt', ...stems].map((end) => `profiles/upload-3.1.${end}`)));
});

test('a tiny run measures every kind of workload on real nodes', async () => {
  // Workloads that one function has made differ only in their numbers, so the first stands for all.
  const all = select([], 'tiny');
  const names = all
    .filter((workload) => workload === all.find(({ run }) => String(run) === String(workload.run)))
    .map(({ name }) => name);
  // The plot needs a second size of group.
  const { rows, code, plotted } = await tinyRun(...names, 'echo-100');
  const titles = select(names, 'tiny').flatMap((workload) => workload.rows.map(({ title }) => title));
  expect(rows.map(({ title }) => title)).toEqual(expect.arrayContaining(titles));
  expect([code, plotted]).toEqual([0, true]);
}, 900_000);
