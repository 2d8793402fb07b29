// Tests are transpiled one file at a time; `tsc` checks the types of the source alone.
const tsconfig = {
  target: 'ES2023',
  module: 'ESNext',
  moduleResolution: 'Bundler',
  isolatedModules: true,
  esModuleInterop: true,
};

const common = {
  testEnvironment: '<rootDir>/test/support/environment.js',
  extensionsToTreatAsEsm: ['.ts'],
  moduleNameMapper: {
    // The benchmark imports the transpiled harness. A test that imports both gets one copy, from the source.
    '^(?:\\.\\./)+build/((?:harness|src)/.*)\\.js$': '<rootDir>/$1',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  transform: { '\\.ts$': ['ts-jest', { useESM: true, diagnostics: false, tsconfig }] },
};

// These play minutes or hours of virtual time, which would take `npm test` past five minutes.
const simulations = [
  ...['cafe', 'churn', 'office', 'sim'].map((folder) => `${folder}/`),
  ...['attacks/traces', 'blame/jammers', 'relay/scheduling', 'relay/flows/soak'].map(
    (name) => `${name}.test.ts`,
  ),
].map((path) => `<rootDir>/test/${path}`);

export default {
  testTimeout: 60_000,
  testSequencer: './test/support/sequencer.js',
  projects: [
    {
      ...common,
      displayName: 'unit',
      testMatch: ['<rootDir>/test/**/*.test.ts'],
      testPathIgnorePatterns: ['<rootDir>/test/system/', ...simulations],
    },
    {
      ...common,
      displayName: 'long',
      testMatch: simulations.map((path) => path.replace(/\/$/, '/**/*.test.ts')),
    },
    { ...common, displayName: 'system', testMatch: ['<rootDir>/test/system/**/*.test.ts'] },
  ],
};
