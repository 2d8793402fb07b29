#!/usr/bin/env node
import { existsSync } from 'node:fs';

const [major, minor] = process.versions.node.split('.').map(Number);
const entry = new URL('../dist/cli/main.js', import.meta.url);

if (major < 20 || (major === 20 && minor < 19)) {
  console.error(`prifi: this is Node ${process.versions.node}.\nInstall Node 20.19 or later.`);
  process.exitCode = 1;
} else if (!existsSync(entry)) {
  console.error('prifi: this checkout has not been built.\nRun "npm run build" in it.');
  process.exitCode = 1;
} else {
  const { main } = await import(entry.href);
  await main(process.argv.slice(2));
}
