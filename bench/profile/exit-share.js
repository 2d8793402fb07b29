/** How much of the relay's round thread goes to the exit and the flows, and so how long they can keep a round waiting. */
import { sum } from '../statistics.js';

const FILES =
  /\/dist\/(relay\/(exit|flows|budget)\/|protocol\/flows\/(?!queues)|transport\/(socket-flow|udp\/datagram-socket))/;
/** Node connects in a later tick, with none of our frames on the stack. A relay with its guards dials nothing else. */
const CONNECTING = /^(internalConnect|afterConnect)/;

/** The ids of the call tree's nodes that are in such code, or were called from it. */
function nodesOfExit(nodes) {
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const ids = new Set();
  const visit = ({ id, callFrame, children = [] }, called) => {
    const inside = called || FILES.test(callFrame.url) || CONNECTING.test(callFrame.functionName);
    if (inside) ids.add(id);
    for (const child of children) visit(byId.get(child), inside);
  };
  visit(nodes[0], false);
  return ids;
}

/** From a CPU profile: their share of the elapsed time, and the length in ms of each unbroken stretch, longest first. */
export function exitShare({ nodes, samples, timeDeltas }) {
  const ids = nodesOfExit(nodes);
  const stretchesMs = [];
  samples.forEach((id, i) => {
    if (!ids.has(id)) return;
    if (!ids.has(samples[i - 1])) stretchesMs.push(0);
    stretchesMs[stretchesMs.length - 1] += timeDeltas[i] / 1000;
  });
  return {
    share: (1000 * sum(stretchesMs)) / sum(timeDeltas),
    stretchesMs: stretchesMs.sort((a, b) => b - a),
  };
}

export function describeExitShare(profile) {
  const { share, stretchesMs } = exitShare(profile);
  const [longest, rare] = [0, Math.floor(stretchesMs.length / 100)].map((i) =>
    (stretchesMs[i] ?? 0).toFixed(1),
  );
  return `The exit and the flows: ${(100 * share).toFixed(2)}% of the time, in stretches of up to ${rare} ms at the 99th percentile and ${longest} ms at most`;
}
