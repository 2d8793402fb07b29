/**
 * A relay or guard that has no group file yet, and knows its group's id. It takes the first file that has this id and
 * lists this node, from anyone: only the administrator can have signed one. The relay gets it in a call, and a guard
 * as the relay's greeting.
 */
import { messageOf } from '../config/errors.js';
import { withGroupLock } from '../config/home/group-lock.js';
import { findGroup, pinGroup } from '../config/home/group-store.js';
import { entryOf, type Home } from '../config/home/home.js';
import { openGroup } from '../protocol/group/file.js';
import type { Group } from '../protocol/group/group.js';
import type { Link, LinkEvents, Log } from '../protocol/host/host.js';
import { CALL_MS, FromCaller, ToCaller } from '../protocol/invitation/messages.js';
import { equal } from '../protocol/wire/bytes.js';
import { decode, encode } from '../protocol/wire/codec.js';
import { demand, ProtocolError } from '../protocol/wire/errors.js';
import { MAX_CLIENT_MESSAGE } from '../protocol/wire/limits.js';
import { RELEASE } from '../system/release.js';
import { listen } from '../transport/link/listen.js';
import { explain, inOneLine } from './causes.js';
import { Cleanup } from './host.js';
import type { RunningNode } from './running.js';
import { noTotals, type Status } from './status.js';

/** Beyond this many links at once, the oldest is closed. */
const MAX_LINKS = 8;

type ServerHome = Home<'relay'> | Home<'guard'>;

function checkOffer({ role, identity }: ServerHome, id: Uint8Array, signed: Uint8Array): Group {
  const group = openGroup(signed);
  demand(equal(group.id, id), 'invalid', 'the group file is from another group or administrator');
  demand(entryOf(group, role, identity.publicKey), 'invalid', `the group file does not list this ${role}`);
  return group;
}

/** It has every field of the role's status, for the programs that read one. */
function statusOf({ role, name }: ServerHome): Status {
  const common = {
    ...{ name, version: RELEASE, ...explain(role, 'no-group-file') },
    ...{ group: '', serial: 0, epoch: 0, round: 0, members: 0, channels: [], verdicts: [] },
  };
  return role === 'guard'
    ? { role, ...common }
    : { role, ...common, clients: [], guards: [], flows: 0, totals: noTotals() };
}

/** It is `finished` once the home has a group file, also one from `prifi join`. */
export const awaitFirstFile = (home: ServerHome, id: Uint8Array, log: Log): Promise<RunningNode> =>
  Cleanup.guard(async (cleanup) => {
    let finish = (): void => undefined;
    const finished = new Promise<void>((resolve) => (finish = resolve));
    const links = new Map<Link, NodeJS.Timeout>();
    const drop = (link: Link, reason: string): void => {
      clearTimeout(links.get(link));
      links.delete(link);
      link.close(reason);
    };

    async function reply(bytes: Uint8Array): Promise<ToCaller> {
      const request = decode(FromCaller, bytes);
      if (request.type !== 'group') return { type: 'unset' };
      const group = checkOffer(home, id, request.signed);
      await withGroupLock(home.dir, () => findGroup(home.dir) ?? pinGroup(home.dir, group));
      log.info('the first group file has come', { group: group.name, serial: group.serial });
      return { type: 'roster', signed: home.readGroup().signed, bindings: [] };
    }

    async function serve(link: Link, bytes: Uint8Array): Promise<void> {
      try {
        const answer = await reply(bytes);
        // A relay expects no reply to its greeting. It dials again, and then meets the guard proper.
        if (home.role === 'relay') link.send(encode(ToCaller, answer));
        drop(link, `the ${home.role} is starting`);
        if (answer.type === 'roster') finish();
      } catch (error) {
        if (!(error instanceof ProtocolError))
          log.error('could not save the group file', { cause: messageOf(error) });
        drop(link, error instanceof ProtocolError ? error.message : 'the group file could not be saved');
      }
    }

    function accept(_: Uint8Array, link: Link): LinkEvents {
      const [oldest] = links.keys();
      if (oldest && links.size >= MAX_LINKS) drop(oldest, 'too many callers');
      links.set(
        link,
        setTimeout(() => drop(link, 'no request came'), CALL_MS),
      );
      let heard = false;
      return {
        message(bytes) {
          if (!heard) void serve(link, bytes);
          heard = true;
        },
        closed: (reason) => drop(link, reason),
      };
    }

    const among = [home.config.listen, ...(home.role === 'relay' ? home.config.alsoListen : [])];
    for (const address of among) {
      const listener = await listen({
        ...{ address, among, listeners: among.length, identity: home.identity, groupId: id, log, accept },
        ...{ maxMessage: MAX_CLIENT_MESSAGE, maxQueue: MAX_CLIENT_MESSAGE, admits: () => true },
      });
      cleanup.add(() => listener.close());
    }
    cleanup.add(() => [...links.keys()].forEach((link) => drop(link, `the ${home.role} is stopping`)));
    log.info(inOneLine(statusOf(home)), { address: home.config.listen });
    return {
      status: () => statusOf(home),
      reload() {
        // After the reply to `prifi join` has left, since stopping closes the control socket.
        if (findGroup(home.dir)) setImmediate(finish);
        return Promise.resolve();
      },
      stop: () => cleanup.run(),
      finished,
    };
  });
