/** The machine's hosts file, which c-ares does not consult. A change to it shows within a few seconds. */
import { readFileSync, statSync } from 'node:fs';
import { parseHost, type Address } from '../../transport/host-syntax.js';

const RECHECK_MS = 5000;
const MAX_FILE_BYTES = 16 * 1024 * 1024;

export const SYSTEM_HOSTS_FILE =
  process.platform === 'win32'
    ? `${process.env.SystemRoot ?? 'C:\\Windows'}\\System32\\drivers\\etc\\hosts`
    : '/etc/hosts';

function parseHosts(text: string): Map<string, Address[]> {
  const table = new Map<string, Address[]>();
  for (const line of text.split('\n')) {
    const [first, ...names] = line.replace(/#.*/, '').trim().split(/\s+/).map(parseHost);
    if (first?.kind !== 'address' || first.zoned) continue;
    for (const host of names) {
      if (host?.kind !== 'name') continue;
      const known = table.get(host.name);
      if (known) known.push(first.address);
      else table.set(host.name, [first.address]);
    }
  }
  return table;
}

export function watchHostsFile(
  path: string,
  now: () => number,
): (name: string) => readonly Address[] | undefined {
  let table = new Map<string, Address[]>();
  let version = '';
  let checkedAt = -Infinity;

  function refresh(): void {
    checkedAt = now();
    try {
      const file = statSync(path, { throwIfNoEntry: false });
      const latest = file?.isFile() && file.size <= MAX_FILE_BYTES ? `${file.mtimeMs} ${file.size}` : '';
      if (latest !== version) table = parseHosts(latest === '' ? '' : readFileSync(path, 'utf8'));
      version = latest;
    } catch {
      // Unreadable for now, perhaps for want of a descriptor: the last table stands.
    }
  }

  refresh();
  return (name) => {
    if (now() - checkedAt >= RECHECK_MS) refresh();
    return table.get(name);
  };
}
