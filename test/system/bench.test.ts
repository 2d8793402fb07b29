import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from '@jest/globals';
import { scratchFolder } from '../../harness/files.js';
import { launchScript } from '../../harness/processes.js';
import { WORKLOADS } from '../../bench/table.js';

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
    return { rows, code: await run.exited, plotted: existsSync(join(folder.path, 'latency-clients.svg')) };
  } finally {
    folder.remove();
  }
}

test('the workloads run through a proxy that is not ours', async () => {
  const { rows, code } = await tinyRun('--via', 'ssh', 'echo-20', 'upload', 'office', 'kill');
  expect(rows.map(({ verdict }) => verdict)).toEqual(['measured', 'measured', 'skipped', 'measured']);
  expect(code).toBe(0);
});

test('a tiny run measures every row on real nodes', async () => {
  const { rows, code, plotted } = await tinyRun();
  expect(rows).toHaveLength(WORKLOADS.flatMap((workload) => workload.rows).length);
  expect([code, plotted]).toEqual([0, true]);
}, 600_000);
