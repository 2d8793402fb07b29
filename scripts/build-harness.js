// Builds the product, and then transpiles the harness into build/, since Node 20 cannot run TypeScript.
import { existsSync, symlinkSync } from 'node:fs';
import { root, run, tsc } from './build.js';

run(process.execPath, [tsc, '--project', 'harness']);

// The harness imports the product from ../src. Node follows this link before it loads a module, so a process that
// imports from both build/ and dist/ holds one copy of the product, and what the harness patches is what runs.
if (!existsSync(`${root}build/src`)) symlinkSync('../dist', `${root}build/src`, 'junction');
