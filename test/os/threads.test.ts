import { expect, test } from '@jest/globals';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT } from '../../harness/files.js';
import { fileOf, launchNodeJs } from '../support/homes.js';

function runWithThread(source, ...flags) {
  const program = `import('${pathToFileURL(join(ROOT, 'dist/system/threads.js'))}').then(({ startThread }) => {
    startThread(new URL(process.argv[1]), 'given', 2).on('message', console.log);
  })`;
  return launchNodeJs([...flags, '-e', program, pathToFileURL(fileOf(source, 'thread.mjs')).href]).ended;
}

test.each(['--input-type=module', '--input-type=commonjs', '--max-old-space-size=512'])(
  'a thread starts in a program that runs under %s',
  async (flag) => {
    const source = `import { parentPort, workerData } from 'node:worker_threads';
      parentPort.postMessage(workerData);`;
    expect(await runWithThread(source, flag)).toMatchObject({ status: 0, stdout: 'given\n' });
  },
);

test('an error while a thread loads ends the program', async () => {
  expect(await runWithThread("throw new Error('a bug')")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('a bug'),
  });
});
