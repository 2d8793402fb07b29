/** `prifi init` and `prifi card`. Standard output gets the card alone, so that it can be piped or collected. */
import { isIPv4 } from 'node:net';
import { AdminHome } from '../../config/admin/admin-home.js';
import { ConfigError } from '../../config/errors.js';
import { awaitGroup } from '../../config/home/awaited-group.js';
import { createHome } from '../../config/home/home.js';
import { readKey } from '../../config/home/key-file.js';
import { cardText, fingerprint, groupCode, spareCardText } from '../../config/parse/card.js';
import * as v from '../../config/parse/values.js';
import { splitAddress } from '../../protocol/group/rules.js';
import { loopbackOf } from '../../transport/host-syntax.js';
import type { Handler } from '../command.js';
import { print, quoted, remark } from '../output.js';

/**
 * A hosted server often does not hold its public address, so a guard listens on every interface. A name
 * may have addresses of either family, now or later, and `[::]` takes both.
 */
export function guardListen(address: string): string {
  const { host = '', port = 0 } = splitAddress(address) ?? {};
  if (loopbackOf(host) !== undefined) return address;
  return isIPv4(host) ? `0.0.0.0:${port}` : `[::]:${port}`;
}

export const init: Handler = (args) => {
  const dir = args.home();
  const role = v.checked('The role', v.oneOf('relay', 'guard', 'client'), args.value('role'));
  const name = v.checked('--name', v.name, args.value('name'));
  const given = args.optionalText('address');
  if (role === 'client' && given !== undefined) {
    throw new ConfigError('A client has no address: nobody dials it.', 'Leave --address out.');
  }
  if (role !== 'client' && given === undefined) {
    const where =
      role === 'relay'
        ? 'its address on the LAN, such as 192.168.1.1:7610'
        : 'the address that the relay dials';
    throw new ConfigError(`A ${role} needs an address.`, `Add --address HOST:PORT, with ${where}.`);
  }
  const address = given === undefined ? '' : v.checked('--address', v.publicAddress, given);
  const code = args.optionalText('group');
  if (role === 'client' && code !== undefined) {
    throw new ConfigError(
      '--group is for a relay or a guard.',
      'A member runs "prifi join INVITATION", and needs no "init".',
    );
  }
  const awaited = code === undefined ? undefined : v.checked('--group', groupCode, code);
  const made =
    role === 'guard'
      ? createHome(dir, { role, name, address }, { listen: guardListen(address) })
      : createHome(dir, { role, name, address });
  if (awaited) awaitGroup(dir, awaited);
  remark(`Made the ${role} "${name}" in ${dir}. Send this card to the administrator. It holds no secret:`);
  print(cardText(made));
  remark(
    `Its fingerprint is ${fingerprint(made.key)}.`,
    awaited
      ? `Start it now, and it waits for the group file: prifi ${role} --home ${quoted(dir)}`
      : `When the signed group file comes back, run: prifi join FILE --home ${quoted(dir)}`,
  );
  return 0;
};

export const card: Handler = (args) => {
  const { role, name, address, identity } = readKey(args.home());
  if (role === 'administrator' && !new AdminHome(args.home()).hasDescription) {
    print(spareCardText(identity.publicKey));
    remark(`This is a spare key for "${name}", with the fingerprint ${fingerprint(identity.publicKey)}.`);
    return 0;
  }
  if (role === 'administrator') {
    throw new ConfigError('An administrator has no card.', '"prifi group show" prints the fingerprint.');
  }
  print(cardText({ role, name, address, key: identity.publicKey }));
  remark(`This is the ${role} "${name}", with the fingerprint ${fingerprint(identity.publicKey)}.`);
  return 0;
};
