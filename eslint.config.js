import js from '@eslint/js';
import ts from 'typescript-eslint';

const ROLES = ['client', 'relay', 'guard'];

/**
 * Imports point one way: each folder of `src` may import only those listed for it. `roles` is the file that starts
 * each role, for the command line and the library alike.
 */
const SHARED = ['protocol', 'system', 'transport', 'config', 'node'];
const MAY_IMPORT = {
  protocol: [],
  system: ['protocol'],
  config: ['protocol', 'system'],
  transport: ['protocol', 'system'],
  socks: ['protocol', 'system', 'transport'],
  gateway: ['protocol', 'system', 'transport', 'config'],
  node: SHARED,
  guard: SHARED,
  relay: SHARED,
  client: [...SHARED, 'socks'],
  cli: [...SHARED, 'gateway', 'roles'],
};
const FOLDERS = [...Object.keys(MAY_IMPORT), 'roles'];

/** A machine runs in the simulator too, so it gets sockets, timers and randomness only through its `Host`. */
const MACHINES = ['protocol/**', 'client/{round,shared,app}/**', 'relay/**', 'guard/**'];
const ADAPTERS = ['*/node.ts', 'relay/{exit,dashboard}/**'];
const IO = { regex: '^(ws$|node:(?!crypto$|util$|module$))', message: 'A machine does no I/O.' };
const AMBIENT = ['setTimeout', 'setInterval', 'setImmediate', 'Date', 'performance', 'process', 'fetch'];

/** `node/status` and `node/causes` hold only the types and words that a machine needs to describe itself. */
const outside = (folder, allowed) => ({
  regex: `^(\\.\\./)+(?!node/(status|causes)\\.js)(${FOLDERS.filter((each) => each !== folder && !allowed.includes(each)).join('|')})(/|\\.js)`,
  message: 'See the direction of imports in docs/architecture.md.',
});

/** The client's two threads know each other only through `client/shared`, so neither can wait for the other (R9). */
const OTHER_THREAD = { round: 'app', app: 'round', shared: '(app|round)' };
const otherThread = (folder) => ({
  regex: `^(\\.\\.?/)+(${OTHER_THREAD[folder]}/|application-|node\\.js)`,
  message: "The client's threads share only client/shared.",
});

const inSource = (globs) => globs.map((glob) => `src/${glob}`);
const forbid = (files, patterns, ignores = []) => ({
  files: inSource(files),
  ignores: inSource(ignores),
  rules: { 'no-restricted-imports': ['error', { patterns }] },
});
const machine = (role) => [IO, outside(role, ['protocol'])];

// A later entry replaces an earlier one for the same file, so the stricter come last.
const borders = [
  ...Object.entries(MAY_IMPORT).map(([folder, allowed]) =>
    forbid([`${folder}/**`], [outside(folder, allowed)]),
  ),
  forbid(['index.ts', 'roles.ts'], [{ regex: '^\\./cli/' }]),
  forbid(['protocol/**'], [...machine('protocol'), { regex: '/node/' }]),
  ...ROLES.filter((role) => role !== 'client').map((role) => forbid([`${role}/**`], machine(role), ADAPTERS)),
  ...Object.keys(OTHER_THREAD).map((folder) =>
    forbid([`client/${folder}/**`], [...machine('client'), otherThread(folder)]),
  ),
  forbid(
    ['client/{application-thread,supervisor*}.ts'],
    [outside('client', MAY_IMPORT.client), { regex: '^\\./round/' }],
  ),
  forbid(['client/{node,application-link}.ts'], [outside('client', SHARED), { regex: '^\\./app/' }]),
  {
    files: inSource(MACHINES),
    ignores: inSource(ADAPTERS),
    rules: { 'no-restricted-globals': ['error', ...AMBIENT] },
  },
];

/** Tests are not type-checked, so they reach private parts through the one module that checks that these exist. */
const PUBLIC = '/^(status|finish|renew|stop)$/';
const REACHING_IN = [
  "AssignmentExpression > MemberExpression.left[object.property.name='prototype']",
  "CallExpression[callee.name='patch'] > MemberExpression[property.name='prototype']",
  "CallExpression[callee.property.name=/^(defineProperty|assign|spyOn)$/] > MemberExpression[property.name='prototype']",
  `MemberExpression[object.property.name='machine'][property.name!=${PUBLIC}]`,
  "MemberExpression[object.name='machine'][property.name=/^(channels|gate|group|host|lineage|totals)$/]",
  "VariableDeclarator[id.type='ObjectPattern'][init.property.name='machine']",
  "ObjectPattern > Property[key.name='machine'] > ObjectPattern",
];
const throughInside = (files, selectors, ignores = []) => ({
  files,
  ignores,
  rules: {
    'no-restricted-syntax': [
      'error',
      ...selectors.map((selector) => ({
        selector,
        message: 'Reach into the product through harness/inside.ts.',
      })),
    ],
  },
});

export default ts.config(
  { ignores: ['dist', 'build', 'coverage', 'packages'] },
  js.configs.recommended,
  ts.configs.recommended,
  { rules: { 'no-undef': 'off' } },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': [
        'error',
        { ignoreArrowShorthand: true, ignoreVoidReturningFunctions: true },
      ],
      'no-restricted-properties': ['error', { object: 'Math', property: 'random' }],
    },
  },
  borders,
  throughInside(['{test,bench}/**/*.{ts,js}'], REACHING_IN, ['test/cheats/jammer.js']),
  // Around real processes, `machine` is the computer that a node runs on.
  throughInside(
    ['test/system/**/*.ts'],
    REACHING_IN.filter((selector) => !selector.includes('machine')),
  ),
);
