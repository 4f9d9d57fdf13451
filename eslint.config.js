import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

// A folder of src may import from the folders before it, never from those after it.
const layers = [
  'common',
  'batch',
  'state',
  'runtime',
  'operators',
  'clients',
  'lookups',
  'checkpoint',
  'job',
  'sources',
  'sinks',
  'partitioned',
  'admin',
  'monitor',
  'testing',
];
const withoutRxjs = ['common', 'batch', 'state'];
const withoutNode = [...withoutRxjs, 'runtime', 'operators', 'lookups', 'job', 'testing'];

const layerRules = layers.map((layer, index) => ({
  files: [`src/${layer}/**`],
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          { regex: '^rxjs/internal', message: "Use RxJS's public API." },
          ...layers.slice(index + 1).map((later) => ({
            regex: `^(\\.\\./)+${later}/`,
            message: `Imports point toward src/batch: ${layer} cannot use ${later}.`,
          })),
          ...(withoutRxjs.includes(layer) ? [{ regex: '^rxjs', message: 'This folder knows nothing of RxJS.' }] : []),
          ...(withoutNode.includes(layer) ? [{ regex: '^node:', message: 'This folder runs in a browser.' }] : []),
        ],
      },
    ],
  },
}));

export default defineConfig(
  { ignores: ['**/dist', 'coverage', '.cache'] },
  js.configs.recommended,
  ts.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['test/**'], languageOptions: { globals: globals.jest } },
  {
    files: ['src/**/*.ts', 'examples/**/*.ts', 'site/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/consistent-type-imports': 'error',
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-unsafe-return': 'error',
    },
  },
  layerRules,
);
