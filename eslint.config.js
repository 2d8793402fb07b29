import js from '@eslint/js';
import ts from 'typescript-eslint';

const ROLES = ['client', 'relay', 'guard'];
const IO = ['ws', 'node:net', 'node:tls', 'node:dgram', 'node:dns', 'node:http', 'node:worker_threads'];

/** Imports point one way: cli, then the roles, then what the roles share, then the protocol. */
const mayNotImport = (folder, folders, modules = []) => ({
  files: [`src/${folder}/**`],
  rules: {
    'no-restricted-imports': [
      'error',
      { paths: modules, patterns: [{ regex: `^(\\.\\./)+(${folders.join('|')})/` }] },
    ],
  },
});

export default ts.config(
  { ignores: ['dist', 'bench/dist', 'coverage'] },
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
  mayNotImport('protocol', [...ROLES, 'cli', 'socks', 'transport', 'config', 'control'], [...IO, 'node:fs']),
  ...['socks', 'transport', 'config', 'control'].map((folder) => mayNotImport(folder, [...ROLES, 'cli'])),
  ...ROLES.map((role) => mayNotImport(role, [...ROLES.filter((other) => other !== role), 'cli'])),
);
