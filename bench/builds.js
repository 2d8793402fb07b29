/** Loads a module from any build of PriFi, given its `bin/prifi.js`. Version 1 keeps some of them in other places. */
import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';

const PLACES = {
  main: ['cli/main.js'],
  testnet: ['config/admin/testnet.js', 'config/testnet.js'],
  rounds: ['relay/rounds/rounds.js', 'relay/rounds.js'],
  downstream: ['relay/rounds/downstream.js', 'relay/downstream.js'],
  epoch: ['relay/rounds/epoch.js', 'relay/epoch.js'],
};

export function importFrom(program, name) {
  const found = PLACES[name]
    .map((path) => new URL(`../dist/${path}`, pathToFileURL(program)))
    .find(existsSync);
  if (!found) throw new Error(`the build of ${program} has no ${PLACES[name].join(' or ')}`);
  return import(found.href);
}
