/** Other SOCKS proxies behind the part of `ShapedNetwork` that most workloads use: a baseline, and a check on the harness. */
import { freePorts } from '../build/harness/ports.js';
import { startSshd } from '../build/harness/sshd.js';

/** One `ssh -D` for each member. Its encrypted connection crosses the delay layer if there is a `lan`. */
export async function sshTunnel({ layer, lan }) {
  const sshd = await startSshd();
  const gate = lan && (await layer.gate({ port: await freePorts(), target: sshd.port, ...lan }));
  const members = [];
  return {
    members,
    async resize(count) {
      await Promise.all(members.splice(count).map((member) => member.process.stop()));
      members.push(
        ...(await Promise.all(Array.from({ length: count - members.length }, () => sshd.proxy(gate?.port)))),
      );
    },
    shapeLan: async (change) => gate?.set(change),
    processes: () => ({ ssh: members.map((member) => member.process) }),
    close: sshd.close,
  };
}

/** A proxy that someone else runs on loopback. It stands for every member, and no delay is added to it. */
export function givenProxy(socks) {
  const members = [];
  return {
    members,
    undelayed: true,
    resize: async (count) => void members.splice(0, Infinity, ...Array(count).fill({ socks })),
    shapeLan: async () => {},
    processes: () => ({}),
    close: async () => {},
  };
}
