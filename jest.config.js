const shared = {
  transform: { '\\.ts$': ['@swc/jest', { jsc: { target: 'es2022' } }] },
  moduleNameMapper: {
    '^rxjs-microbatch$': '<rootDir>/src/index.ts',
    '^rxjs-microbatch/(\\w+)$': '<rootDir>/src/$1.ts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  modulePathIgnorePatterns: ['<rootDir>/dist', '<rootDir>/.cache'],
};

export default {
  testTimeout: 120_000,
  // The long suites spend much of their time waiting for servers, so two workers leave two cores partly idle.
  maxWorkers: 3,
  testSequencer: '<rootDir>/test/support/sequencer.mjs',
  projects: [
    { ...shared, displayName: 'unit', testMatch: ['<rootDir>/test/unit/**/*.test.ts'] },
    // The tests of stateful operators in jobs run again with their state on disk.
    {
      ...shared,
      displayName: 'disk',
      testMatch: [
        '<rootDir>/test/unit/{aggregates,event-time,pipelines,process}/*.test.ts',
        '<rootDir>/test/unit/{operators/models,operators/expiry,checkpoint/recovery,checkpoint/format,checkpoint/storage,checkpoint/migrate,connectors/poll-source}.test.ts',
      ],
      setupFilesAfterEnv: ['<rootDir>/test/support/on-disk.ts'],
    },
    { ...shared, displayName: 'integration', testMatch: ['<rootDir>/test/integration/**/*.test.ts'] },
    ...(process.env.SPARK_VECTORS
      ? [{ ...shared, displayName: 'spark', testMatch: ['<rootDir>/test/spark/*.ts'] }]
      : []),
  ],
};
