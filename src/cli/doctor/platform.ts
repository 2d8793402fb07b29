/** What this machine and its Node offer. None of it stops a node, so nothing here is a problem. */
import { curveLibrary, loadFastCurve } from '../../protocol/crypto/curve.js';
import { sodium } from '../../protocol/crypto/native.js';
import { hasEngineSettings } from '../../system/v8-settings.js';
import { note, ok, type Finding } from './finding.js';

export async function* checkPlatform(): AsyncGenerator<Finding, void> {
  await loadFastCurve();
  const fastCurve = curveLibrary() === 'libsodium';
  const paths = [
    `Signatures and ciphers use ${sodium ? 'sodium-native' : 'node:crypto and @noble/ciphers'},`,
    `and key arithmetic uses ${fastCurve ? 'libsodium-sumo' : '@noble/curves'}.`,
  ].join(' ');
  const missing = [...(sodium ? [] : ['sodium-native']), ...(fastCurve ? [] : ['libsodium-sumo'])];
  yield missing.length === 0
    ? ok('platform', paths)
    : note(
        'platform',
        `${paths} That gives the same results, more slowly: ${missing.join(' and ')} did not load.`,
      );
  if (!hasEngineSettings())
    yield note(
      'platform',
      `This release is not tuned for Node ${process.versions.node}, and is slower on it.`,
    );
}
