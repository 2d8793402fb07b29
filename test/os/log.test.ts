import { createLog } from '../../src/system/log.js';
import { LineQueue } from '../../src/system/standard-error.js';

function logOf(format, level = 'info') {
  const lines = [];
  return { lines, log: createLog({ level, format, write: (line) => lines.push(line) }) };
}

test('events below the level are dropped', () => {
  const { log, lines } = logOf('text', 'warn');
  log.info('quiet');
  log.warn('guard away', { guard: 'guard-1', why: 'timed out' });
  expect(lines).toEqual([expect.stringMatching(/Z warn {2}guard away guard=guard-1 why="timed out"\n$/)]);
});

test.each(['text', 'json'])(
  'in %s, no name steers the terminal, forges a line or floods the log',
  (format) => {
    const { log, lines } = logOf(format);
    const name = 'é\x1b[2J\x9b\u202e\nforged';
    log.info(name, { name, long: 'x'.repeat(100_000), level: 'error' });
    expect(lines[0]).toMatch(/^[ -~é]{1,3000}\n$/);
    if (format === 'json') expect(JSON.parse(lines[0])).toMatchObject({ level: 'info', message: name, name });
  },
);

test('a log that is not read keeps a bounded queue, and then gives its lines in order and counts the lost', async () => {
  let [text, full] = ['', true];
  const queue = new LineQueue((bytes, done) => {
    const part = bytes.subarray(0, 10_000);
    if (!full) text += part;
    setImmediate(done, full ? { code: 'EAGAIN' } : null, part.length);
  });
  const lines = Array.from({ length: 5000 }, (_, i) => String(i).padEnd(200));
  for (const line of lines) queue.push(`${line}\n`, (count) => `lost ${count}`);
  full = false;
  await queue.drained(30_000);
  const kept = text.split('\n').slice(0, -1);
  expect(kept.length).toBeLessThan(2000);
  expect(text).toBe([...lines.slice(0, kept.length), `lost ${5000 - kept.length}`].join('\n'));
});
