/** `prifi verify`. Evidence brings its own group file, so the output says whose group that is. */
import { ConfigError } from '../../config/errors.js';
import { readEvidenceFile } from '../../config/home/evidence-store.js';
import { fingerprint } from '../../config/parse/card.js';
import { ProtocolError } from '../../protocol/wire/errors.js';
import type { Handler } from '../command.js';
import { print, printJson } from '../output.js';

const BASIS = {
  proof: 'This is a proof: it holds whoever is honest.',
  word: "This is no proof: it rests on the relay's word.",
};

export const verify: Handler = async (args) => {
  const file = args.text('file');
  const bytes = readEvidenceFile(file, 'given');
  const { checkEvidence } = await import('../../protocol/blame/evidence.js');
  try {
    const { accused, role, basis, why, group, administrator: key, invited } = checkEvidence(bytes);
    const administrator = fingerprint(key);
    if (args.flag('json')) printJson({ accused, role, basis, why, group, administrator, invited });
    else {
      print(
        `The evidence is valid, and convicts the ${role} "${accused}".`,
        `Why: ${why}`,
        BASIS[basis],
        ...(invited
          ? ['The accused took this name by an invitation, so it is whoever used that invitation.']
          : []),
        `It is about the group "${group}" of the administrator ${administrator}.`,
        'Anyone can make a group of that name, so compare the fingerprint with the one that you know.',
      );
    }
    return 0;
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
    const nextStep =
      error.fault === 'unsupported' ? 'Upgrade PriFi.' : 'Hold nothing against anyone on this file.';
    throw new ConfigError(`${file} is not valid evidence (${error.message}).`, nextStep);
  }
};
