/** Whether a node that is not running could open its ports. Each is held only for a moment. */
import { once } from 'node:events';
import { createServer } from 'node:net';
import { codeOf, messageOf } from '../../config/errors.js';
import { parseAddress } from '../../transport/address.js';
import { ok, problem, type Finding } from './finding.js';

export async function checkPort(setting: string, address: string): Promise<Finding> {
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(parseAddress(address)), 'listening');
    await once(server.close(), 'close');
    return ok('port', `${address} (${setting}) is free.`);
  } catch (error) {
    const where = `"${setting}" in config.toml`;
    return codeOf(error) === 'EADDRINUSE'
      ? problem(
          'port',
          `Port taken: another program holds ${address}.`,
          `Stop that program, or change ${where}.`,
        )
      : problem(
          'port',
          `Port unusable: ${address} cannot be opened (${codeOf(error) ?? messageOf(error)}).`,
          `Set ${where} to an address of this machine whose interface is up, with a port above 1023.`,
        );
  }
}
