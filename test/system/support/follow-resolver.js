// Prints which name server an exit asks, before and after the file given is rewritten. Only for a namespace in which
// that file is `resolv.conf`.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Destination } from '../../../dist/protocol/flows/dialer.js';
import { createExit } from '../../../dist/relay/exit/exit.js';
import { RECHECK_MS } from '../../../dist/relay/exit/resolvers.js';

const servers = ['127.0.0.2', '127.0.0.3'].map((address) => createSocket('udp4').bind(53, address));
await Promise.all(servers.map((server) => once(server, 'listening')));
const NO_SUCH_NAME = 0x8183;
for (const server of servers) {
  server.on('message', (query, from) => {
    query.writeUInt16BE(NO_SUCH_NAME, 2);
    server.send(query, from.port, from.address);
  });
}
const exit = createExit({
  policy: { allow: [], deny: [], allowPorts: [], denyPorts: [] },
  ownPorts: () => [],
});

function askedFor(label) {
  exit.connect(new Destination(`${label}.test`, 80), { failed() {} });
  return new Promise((resolve) => {
    for (const server of servers)
      server.on('message', (query) => query.includes(label) && resolve(server.address().address));
  });
}

console.log(await askedFor('before'));
writeFileSync(process.argv[2], 'nameserver 127.0.0.3\n');
await sleep(RECHECK_MS + 10);
console.log(await askedFor('after'));
exit.close();
for (const server of servers) server.close();
