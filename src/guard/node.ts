/** Connects the guard's state machine to a real listener, which admits only the relay's key. */
import type { Home } from '../config/home/home.js';
import { Cleanup, openHost, reloadGroup } from '../node/host.js';
import type { RunningNode } from '../node/running.js';
import { StateLog } from '../node/state-log.js';
import type { GuardStatus } from '../node/status.js';
import { Upgrades, type Named } from '../node/upgrades.js';
import { loadFastCurve } from '../protocol/crypto/curve.js';
import type { Log } from '../protocol/host/host.js';
import { equal } from '../protocol/wire/bytes.js';
import { MAX_SERVER_MESSAGE } from '../protocol/wire/limits.js';
import { listen } from '../transport/link/listen.js';
import { Guard } from './guard.js';

const MAX_QUEUE = 64 * 1024 * 1024;

export const runGuard = (home: Home<'guard'>, log: Log): Promise<RunningNode<GuardStatus>> =>
  Cleanup.guard(async (cleanup) => {
    const group = home.readGroup();
    await loadFastCurve();
    const host = await openHost(home, log, cleanup);
    const guard = new Guard(host, group);
    const upgrades = new Upgrades(home, log, () => host.clock.now());
    const relay = (): Named => ({ role: 'relay', name: guard.group.relay.name });
    const stateLog = new StateLog('guard', log);
    cleanup.add(stateLog.watch(host.clock, () => guard.status()));
    const listener = await listen({
      address: home.config.listen,
      identity: home.identity,
      groupId: group.id,
      maxMessage: MAX_SERVER_MESSAGE,
      maxQueue: MAX_QUEUE,
      log,
      admits: (key) => equal(key, guard.group.relay.key),
      accept(_, link) {
        upgrades.linked(relay());
        stateLog.interrupted();
        return guard.connect(link);
      },
      otherVersion: (_, theirs) => upgrades.refused(relay(), theirs),
    });
    cleanup.add(() => listener.close());
    cleanup.add(() => guard.stop());
    log.info('listening for the relay', { address: home.config.listen });
    return {
      status: () => ({ ...guard.status(), ...upgrades.status(), name: home.name }),
      reload: () => reloadGroup(home, guard, cleanup),
      stop: () => cleanup.run(),
    };
  });
