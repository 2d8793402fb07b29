/** The relay and three clients, each a host on one bridge. Guards and destinations are on the relay's loopback. */
import { Network } from '../../../harness/network.js';
import { Lab } from './namespaces.js';
import { serveFiles } from './transfers.js';

export class Office {
  network = new Network();
  #lab = new Lab();

  /** `downstreams` has each client's setting. `prepare` may change the hosts before any node starts. */
  async open(downstreams, prepare = async () => {}) {
    this.lan = await this.#lab.lan();
    const hosts = [];
    for (const number of [1, 2, 3, 4]) hosts.push(await this.lan.host(`10.77.0.${number}/24`));
    await prepare(hosts);
    const [relay, ...clients] = hosts;
    const config = { client: (index) => ({ downstream: downstreams[index] }) };
    await this.network.write({ clients: clients.length, hosts: { relay, clients }, config });
    await this.network.start();
    this.files = await serveFiles(this.network);
    return this;
  }

  async close() {
    await this.#lab.close();
    await this.network.close();
  }
}
