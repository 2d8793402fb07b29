import { createLog } from '../../src/system/log.js';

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
