/** Whether a node that is not running could open its ports. Each is held only for a moment. */
import { createServer } from 'node:net';
import { codeOf, messageOf } from '../../config/errors.js';
import { openPort } from '../../transport/open-port.js';
import { ok, problem, type Finding } from './finding.js';

export async function checkPort(setting: string, address: string): Promise<Finding> {
  try {
    const open = await openPort(address, () => createServer((socket) => socket.destroy()));
    await open.close();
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
