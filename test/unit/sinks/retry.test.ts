import { checkRetry, RetryPolicy, transient } from '../../../src/clients/database/retry.js';
import { Check } from '../../../src/common/check.js';
import { MicroBatchError } from '../../../src/common/errors.js';

let mockNow = 0;
beforeEach(() => {
  mockNow = 0;
  jest.spyOn(performance, 'now').mockImplementation(() => mockNow);
  jest.spyOn(globalThis, 'setTimeout').mockImplementation((wake, ms) => ((mockNow += ms), wake()));
});
afterEach(() => jest.restoreAllMocks());

const { signal } = new AbortController();
const policyOf = (options) => new RetryPolicy(checkRetry(new Check('test'), options));
const unreachable = () => new MicroBatchError('CONNECTION_FAILED', 'refused');

async function outage(policy, failure = unreachable) {
  const work = jest.fn(() => Promise.reject(failure()));
  const error = await policy.run(work, signal).catch((error) => error);
  return { error, tries: work.mock.calls.length, waited: mockNow };
}

test.each([
  [{}, 300_000],
  [{ retryTimeout: '11s' }, 11_000],
  [{ retries: 2 }, 300],
  [{ retries: 100 }, 476_300],
  [{ retries: 100, retryTimeout: '1s' }, 1000],
  [{ retries: 0 }, 0],
  [{ retryTimeout: 0 }, 0],
])('with %j, a server that has answered gets %i ms', async (options, waited) => {
  const policy = policyOf(options);
  policy.reached();
  expect(await outage(policy)).toMatchObject({ waited, error: { code: 'CONNECTION_FAILED' } });
});

test.each([
  [{}, unreachable, 3100],
  [{ retryTimeout: '1m' }, unreachable, 60_000],
  [{}, () => transient(new MicroBatchError('SINK_FAILED', 'loading')), 300_000],
  [{}, () => new MicroBatchError('SINK_FAILED', 'no'), 0],
])('with %j, a first call that fails in way %# gets %p', async (options, failure, waited) => {
  expect(await outage(policyOf(options), failure)).toMatchObject({ waited });
});

test('each outage has the whole time, and the error says how to wait longer', async () => {
  const policy = policyOf({ retryTimeout: '10s' });
  await outage(policy);
  const { error, waited } = await outage(policy);
  expect([waited, error.message]).toEqual([20_000, expect.stringMatching(/^refused\. .*10000ms.*raise retryTimeout/)]);
});

test('an outage that one policy has waited out is not waited out again by another', async () => {
  const [inner, outer] = [policyOf({ retryTimeout: '1s' }), policyOf({ retryTimeout: '1m' })];
  await expect(outer.run(() => inner.run(() => Promise.reject(unreachable()), signal), signal)).rejects.toThrow();
  expect(mockNow).toBe(1000);
});
