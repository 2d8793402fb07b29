/** `prifi testnet`: writes the homes, and says how to start them. */
import { writeTestnet } from '../../config/admin/testnet.js';
import { MAX_CLIENTS, MAX_GUARDS } from '../../protocol/group/group.js';
import type { Handler } from '../command.js';
import { columns, print, printJson, quoted } from '../output.js';

export const testnet: Handler = (args) => {
  const network = writeTestnet(args.text('dir'), {
    clients: args.integer('clients', 1, MAX_CLIENTS),
    guards: args.integer('guards', 1, MAX_GUARDS),
    basePort: args.integer('base-port', 1, 65_535),
  });
  if (args.flag('json')) {
    printJson(network);
    return 0;
  }
  const { admin, relay, guards, clients } = network;
  print(
    'Start each of these, in any order:',
    ...columns([
      [`prifi relay --home ${quoted(relay.home)}`, `# ${relay.address}, dashboard on ${relay.dashboard}`],
      ...guards.map(({ home, address }) => [`prifi guard --home ${quoted(home)}`, `# ${address}`]),
      ...clients.map(({ home, socks }) => [`prifi client --home ${quoted(home)}`, `# SOCKS5 on ${socks}`]),
    ]),
    `The administrator's home is ${admin.home}. A network on one machine gives no anonymity.`,
  );
  return 0;
};
