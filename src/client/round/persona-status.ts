/** What the status says about each persona. It has one figure for each, and every warning refers to that figure. */
import type { Explanation, PersonaStatus } from '../../node/status.js';
import { at } from '../../protocol/wire/bytes.js';
import { ALL_PERSONAS } from '../shared/personas.js';
import { describeObstacle, describeWarning } from './lineage-text.js';
import type { TrafficGate } from './traffic-gate.js';

/** `common` is why the client as a whole carries nothing, if that is so. The default persona comes first. */
export function personaStatuses(gate: TrafficGate, common: Explanation | undefined): PersonaStatus[] {
  return ALL_PERSONAS.flatMap((persona) => {
    const kind = gate.directory.kindOf(persona);
    const { lineage, current } = at(gate.personas, persona);
    if (kind === 'unused' || kind === 'cover' || !lineage) return [];
    const obstacle = gate.obstacle(persona);
    const own = obstacle && describeObstacle(obstacle);
    const final = obstacle?.kind === 'ended' || obstacle?.kind === 'finishing';
    const waitMs = obstacle?.kind === 'cooling-down' ? obstacle.leftMs : Infinity;
    const name = gate.directory.nameOf(persona);
    // With no name, the command would renew the default persona.
    const named = (text: string): string =>
      kind === 'named' ? text.replace('prifi renew', `prifi renew ${name}`) : text;
    const why = final ? own : (common ?? own);
    const warnings = current ? lineage.warnings() : [];
    return {
      name,
      kind,
      state: 'ready',
      ...(why && { ...why, reason: named(why.reason), nextStep: named(why.nextStep) }),
      ...(waitMs < Infinity && { waitSeconds: Math.ceil(waitMs / 1000) }),
      anonymitySet: current ? lineage.anonymitySet : lineage.candidates,
      ageSeconds: current ? Math.floor(lineage.ageMs / 1000) : 0,
      lateRounds: current ? lineage.notices : 0,
      warnings: warnings.map(describeWarning).map(named),
      warningCauses: warnings.map((warning) => warning.kind),
    } as const;
  });
}
