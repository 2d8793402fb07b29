/** What a stretch of work cost each process, read from /proc and from the relay's totals: nothing is instrumented. */
import { readFileSync } from 'node:fs';
import { mean, sum } from './statistics.js';

/** Linux reports CPU time in hundredths of a second on every architecture that Node runs on. */
const TICK_MS = 10;

/** CPU time of all threads, and memory now and at its peak. Undefined once the process has gone. */
export function usageOf(pid) {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
    const status = readFileSync(`/proc/${pid}/status`, 'utf8');
    const [user, system] = stat
      .slice(stat.lastIndexOf(')') + 2)
      .split(' ')
      .slice(11, 13)
      .map(Number);
    const megabytes = (field) => (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]) * 1024) / 1e6;
    return { cpuMs: (user + system) * TICK_MS, memoryMb: megabytes('VmRSS'), peakMb: megabytes('VmHWM') };
  } catch (error) {
    if (error.code === 'ENOENT' || error.code === 'ESRCH') return undefined;
    throw error;
  }
}

/** Gives the percentage of all cores' time, since this call, that a hypervisor gave to other machines. */
export function watchTheft() {
  const look = () => readFileSync('/proc/stat', 'utf8').split(/\s+/, 9).slice(1).map(Number);
  const before = look();
  return () => {
    const ticks = look().map((count, i) => count - before[i]);
    return (100 * ticks[7]) / Math.max(1, sum(ticks));
  };
}

/** A run from which more than this percentage was stolen measures the neighbours too. */
const TOLERABLE_THEFT = 2;

/**
 * `count` runs. A disturbed one is taken again, up to `retakes` times in all, and the least disturbed are kept.
 * What a run measured has no say in that.
 */
export async function leastDisturbed(run, count, retakes, watch = watchTheft) {
  const places = [];
  const take = async (place) => {
    const theft = watch();
    const taken = { value: await run(place), stolen: theft() };
    if (!(places[place]?.stolen <= taken.stolen)) places[place] = taken;
  };
  for (let place = 0; place < count; place++) await take(place);
  const worst = () => Math.max(...places.map(({ stolen }) => stolen));
  for (let left = retakes; left > 0 && worst() > TOLERABLE_THEFT; left--)
    await take(places.findIndex(({ stolen }) => stolen === worst()));
  return { runs: places.map(({ value }) => value), stolenPercent: mean(places.map(({ stolen }) => stolen)) };
}

const difference = (after, before) =>
  Object.fromEntries(Object.entries(after).map(([name, value]) => [name, value - before[name]]));

function trafficOf(totals, guards) {
  const useful = totals.upstreamBytes + totals.downstreamBytes;
  return {
    ...totals,
    meanRoundMs: totals.roundMs / totals.rounds,
    lanPerUsefulByte: (totals.answerBytes + totals.broadcastBytes + totals.unicastBytes) / useful,
    guardPerUsefulByte: totals.padBytes / guards / useful,
  };
}

/** Runs `action`. A role's CPU is the mean over its processes that lasted, and its peak the highest so far. */
export async function metered({ roles, tunnel, layer }, action) {
  const look = async () => ({
    totals: (await tunnel?.status?.())?.totals,
    layer: await layer?.stats(),
    usage: new Map(
      Object.values(roles)
        .flat()
        .map(({ pid }) => [pid, usageOf(pid)]),
    ),
    time: performance.now(),
  });
  const before = await look();
  const value = await action();
  const after = await look();

  const elapsedMs = after.time - before.time;
  const totals = before.totals && after.totals && difference(after.totals, before.totals);
  const cost = { elapsedMs, roles: {}, traffic: totals && trafficOf(totals, tunnel.guards.length) };
  for (const [role, processes] of Object.entries(roles)) {
    const lasting = processes
      .map(({ pid }) => pid)
      .filter((pid) => before.usage.get(pid) && after.usage.get(pid));
    if (lasting.length === 0) continue;
    const times = lasting.map((pid) => after.usage.get(pid).cpuMs - before.usage.get(pid).cpuMs);
    cost.roles[role] = {
      processes: lasting.length,
      cpuMs: mean(times),
      corePercent: (100 * mean(times)) / elapsedMs,
      allCorePercent: (100 * sum(times)) / elapsedMs,
      cpuMsPerRound: totals && mean(times) / totals.rounds,
      peakMb: Math.max(...lasting.map((pid) => after.usage.get(pid).peakMb)),
    };
  }
  if (layer) {
    const deliveries = after.layer.deliveries - before.layer.deliveries;
    cost.layerLateMs = (after.layer.lateness - before.layer.lateness) / 1000 / deliveries;
  }
  return { value, cost };
}
