import { compileErrors } from '../../support/compile.js';

test('types flow through chains with no annotations, and misuse does not compile', () => {
  expect(compileErrors('test/types/chains.ts', 'test/types/aggregates.ts')).toEqual([]);
});
