/**
 * Hosts and switches in network namespaces, with no route and no link to the machine's own network. A namespace
 * has no name and lives only while a process of this runner is in it, so not even a crash leaves one behind.
 *
 *     const lab = new Lab();
 *     afterAll(() => lab.close());
 *     const lan = await lab.lan();
 *     const router = await lan.host('10.77.0.1/24');
 *     await router.run('curl', [...]);
 */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { scratchFolder } from '../../../harness/files.js';
import { Machine } from '../../../harness/machine.js';
import { until } from '../../../harness/waiting.js';
import { readPackets } from './pcap.js';

const NS_FILES = { net: 'net', mount: 'mnt', pid: 'pid_for_children' };
const HOLD = ['sh', '-c', 'echo made; exec cat'];

class Host extends Machine {
  #interfaces = 0;

  constructor(holder, kinds) {
    const entry = () => {
      // Once its holder is dead, a process id may lead anywhere.
      holder.assertAlive();
      const words = ['nsenter', ...kinds.map((kind) => `--${kind}=/proc/${holder.pid}/ns/${NS_FILES[kind]}`)];
      // Entering a mount namespace leaves the working folder.
      return kinds.includes('mount')
        ? ['sh', '-c', `exec ${words.join(' ')} env -C "$PWD" "$@"`, 'sh']
        : words;
    };
    super(entry);
    this.entry = entry;
    this.pid = holder.pid;
    /** For a `fenced` host: ends every process in it. */
    this.end = () => holder.stop('SIGKILL');
  }

  nextInterface = () => `eth${this.#interfaces++}`;

  /** Each argument is one command line of `ip`. */
  ip = (...commands) => this.run('ip', ['-batch', '-'], { input: `${commands.join('\n')}\n` });

  /** Replaces this host's whole rule set. */
  nft = (rules = '') => this.run('nft', ['-f', '-'], { input: `flush ruleset\n${rules}\n` });

  /** Drops a share of the arriving packets that `match` (in nft's words), and counts them. Loopback is spared. */
  lose(percent, match = '') {
    const chance = percent < 100 ? `numgen random mod 100 < ${percent}` : '';
    return this.nft(`table inet faults {
      chain arriving {
        type filter hook input priority 0;
        iifname != "lo" ${match} ${chance} counter drop
      }
    }`);
  }

  async countLost() {
    return Number(/counter packets (\d+)/.exec(await this.run('nft', ['list', 'ruleset']))[1]);
  }

  /** Records packets on one interface, their first `keep` bytes each, until `stop` gives them. */
  async capture(device, { filter = 'ip', keep = 128 } = {}) {
    const folder = scratchFolder();
    const file = join(folder.path, 'capture');
    const options = ['-n', '-Z', 'root', '--immediate-mode', '-B', 65_536, '-s', keep, '-w', file];
    const tcpdump = this.launch('tcpdump', 'tcpdump', ['-i', device, ...options, filter]);
    const bytes = tcpdump.exited.then(() => {
      try {
        return tcpdump.log().includes('listening on') ? readFileSync(file) : undefined;
      } finally {
        folder.remove();
      }
    });
    await until('tcpdump to listen', () => (tcpdump.assertAlive(), tcpdump.log().includes('listening on')));
    return {
      async stop() {
        await tcpdump.stop('SIGINT');
        if (!/^0 packets dropped by kernel/m.test(tcpdump.log()))
          throw new Error(`the capture has gaps: ${tcpdump.log()}`);
        return readPackets(await bytes);
      },
    };
  }
}

/** A bridge, in a namespace of its own. */
class Lan {
  #lab;
  #switch;
  #ports = new Map();

  constructor(lab, holder) {
    this.#lab = lab;
    this.#switch = holder;
  }

  /** Gives `host` an interface on this bridge, and returns its name. `address` has a prefix length. */
  async plug(host, address) {
    const [port, device] = [this.#switch.nextInterface(), host.nextInterface()];
    // Without the limit, one packet on a veth stands for up to 64 KB of TCP, in captures and in losses alike.
    await this.#switch.ip(
      `link add ${port} type veth peer name ${device} gso_max_segs 1 netns ${host.pid}`,
      `link set ${port} master lan up`,
    );
    await host.ip(`address add ${address} broadcast + dev ${device}`, `link set ${device} up`);
    this.#ports.set(host, port);
    return device;
  }

  /** Limits a host's link to this rate each way, with `tc`. What does not fit into the queue is lost. */
  async limit(host, mbps, queueBytes = 64_000) {
    const words = `root tbf rate ${mbps}mbit burst 3000 limit ${queueBytes}`.split(' ');
    await this.#switch.run('tc', ['qdisc', 'replace', 'dev', this.#ports.get(host), ...words]);
    await host.run('tc', ['qdisc', 'replace', 'dev', 'eth0', ...words]);
  }

  /** For so long, every packet to or from these hosts vanishes in the switch. No host is told. */
  async blackOut(milliseconds, hosts = [...this.#ports.keys()]) {
    const set = (how) => this.#switch.ip(...hosts.map((host) => `link set ${this.#ports.get(host)} ${how}`));
    await set('nomaster');
    await sleep(milliseconds);
    await set('master lan');
  }

  /** A new host whose `eth0` is on this bridge. Its `address` is the given one, less the prefix length. */
  async host(address, files = undefined) {
    const host = await this.#lab.host(files);
    await this.plug(host, address);
    return Object.assign(host, { address: address.split('/')[0] });
  }

  /** Every packet that crosses the bridge shows once. */
  capture = (options = {}) => this.#switch.capture('lan', options);
}

export class Lab {
  #outside = new Machine();
  #hosts = [];

  async #unshare(parent, flags, kinds) {
    const holder = parent.launch('namespace', 'unshare', [...flags, ...HOLD]);
    await holder.line(/made/);
    const host = new Host(holder, kinds);
    this.#hosts.push(host);
    return host;
  }

  /**
   * A host with nothing but loopback. Given `files`, it also has mounts of its own: an empty `/run`, and these texts in
   * place of the machine's files, as in `{ '/etc/hosts': '' }`.
   */
  async host(files = undefined) {
    const kinds = files ? ['net', 'mount'] : ['net'];
    const host = await this.#unshare(
      this.#outside,
      kinds.map((kind) => `--${kind}`),
      kinds,
    );
    await host.ip('link set lo up');
    if (files) await host.run('mount', ['-n', '-t', 'tmpfs', '-o', 'mode=755', 'run', '/run']);
    for (const [path, input] of Object.entries(files ?? {}))
      await host.run('sh', ['-ec', 'cat > "/run/${0##*/}"; mount -n --bind "/run/${0##*/}" "$0"', path], {
        input,
      });
    return host;
  }

  /**
   * The same host, which must have `files`, with process ids of its own. Whatever starts there ends with the lab, even a
   * daemon. A signal to a launched child does not reach its program.
   */
  fenced = (host) => this.#unshare(host, ['--pid', '--mount-proc', '--kill-child'], ['net', 'mount', 'pid']);

  async lan() {
    const holder = await this.host();
    await holder.ip('link add lan type bridge', 'link set lan up');
    return new Lan(this, holder);
  }

  /** Ends every program that was started in the lab, and with them its namespaces. */
  async close() {
    await Promise.all(this.#hosts.splice(0).map((host) => host.close()));
    await this.#outside.close();
  }
}
