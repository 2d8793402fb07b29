/** The machine's hosts file, which c-ares does not consult. A change to it shows within a few seconds. */
import { readFileSync, statSync, type Stats } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { parseHost, type Address } from '../../transport/host-syntax.js';

const RECHECK_MS = 1000;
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

/** Empty for what is not to be read. */
const versionOf = (file: Stats | undefined): string =>
  file?.isFile() && file.size <= MAX_FILE_BYTES ? `${file.mtimeMs} ${file.size}` : '';

/** Only the first read, before any round, waits for the disk. */
export class HostsFile {
  private table = new Map<string, Address[]>();
  private version = '';
  private readonly timer = setTimeout(() => void this.refresh(), RECHECK_MS).unref();
  private closed = false;

  constructor(private readonly path: string) {
    try {
      const version = versionOf(statSync(path));
      this.take(version, version && readFileSync(path, 'utf8'));
    } catch {
      // Absent or unreadable for now.
    }
  }

  get(name: string): readonly Address[] | undefined {
    return this.table.get(name);
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
  }

  private take(version: string, text: string): void {
    this.table = parseHosts(text);
    this.version = version;
  }

  private async refresh(): Promise<void> {
    try {
      const version = versionOf(await stat(this.path));
      if (version !== this.version) this.take(version, version && (await readFile(this.path, 'utf8')));
    } catch (error) {
      // If it is only unreadable for now, perhaps for want of a descriptor, the last table stands.
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') this.take('', '');
    }
    if (!this.closed) this.timer.refresh();
  }
}
