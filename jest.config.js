const shared = {
  transform: { '\\.ts$': ['@swc/jest', { jsc: { target: 'es2022' } }] },
  moduleNameMapper: {
    '^rxjs-microbatch$': '<rootDir>/src/index.ts',
    '^rxjs-microbatch/(\\w+)$': '<rootDir>/src/$1.ts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  // In Jest's sandbox each use of a global is a slow look-up. These are in hot loops.
  sandboxInjectedGlobals: ['Array', 'Infinity', 'Math', 'Number'],
  modulePathIgnorePatterns: ['<rootDir>/dist', '<rootDir>/.cache'],
};

export default {
  testTimeout: 120_000,
  // The long suites spend much of their time waiting for servers, so two workers leave two cores partly idle.
  maxWorkers: 3,
  // On a busy machine a worker needs more than the default 500 ms to exit, and would be reported as leaking.
  workerGracefulExitTimeout: 5000,
  testSequencer: '<rootDir>/test/support/sequencer.mjs',
  projects: [
    { ...shared, displayName: 'unit', testMatch: ['<rootDir>/test/unit/**/*.test.ts'] },
    // The tests of stateful operators in jobs run again with their state on disk.
    {
      ...shared,
      displayName: 'disk',
      testMatch: [
        'aggregates/{operators,saved}',
        'checkpoint/{format,migrate,recovery,storage}',
        'connectors/poll-source',
        'event-time/{calendar,checkpoint,format-1,models,operators,order}',
        'operators/{expiry,models}',
        'pipelines/random',
        'process/model',
      ].map((files) => `<rootDir>/test/unit/${files}.test.ts`),
      setupFilesAfterEnv: ['<rootDir>/test/support/on-disk.ts'],
    },
    { ...shared, displayName: 'integration', testMatch: ['<rootDir>/test/integration/**/*.test.ts'] },
    ...(process.env.SPARK_VECTORS
      ? [{ ...shared, displayName: 'spark', testMatch: ['<rootDir>/test/spark/*.ts'] }]
      : []),
  ],
};
