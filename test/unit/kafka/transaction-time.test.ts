import { TransactionTime } from '../../../src/clients/kafka/transaction-time.js';
import { thrownBy } from '../../support/virtual.js';

const MINUTE = 60_000;

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

function sinkUnderQuota() {
  const notices = { throttled: 0, throttleLeft: 0 };
  const time = new TransactionTime(MINUTE, notices as never);
  /** Has a transaction run out of time, and gives the timeout of the next. */
  function timeOut({ throttled = true } = {}) {
    time.begin();
    if (throttled) notices.throttled += time.timeout;
    jest.advanceTimersByTime(time.timeout);
    time.lost();
    return time.timeout;
  }
  return { time, timeOut };
}

test('only a quota extends the timeout, up to 15 minutes, and past that the batch fails', () => {
  const { timeOut } = sinkUnderQuota();
  expect([timeOut({ throttled: false }), timeOut(), timeOut()]).toEqual([MINUTE, 8 * MINUTE, 15 * MINUTE]);
  expect(thrownBy(timeOut)).toMatchObject({ code: 'LIMIT_EXCEEDED', message: expect.stringContaining('quota') });
});

test('a timeout that the brokers refuse lowers that limit', () => {
  const { time, timeOut } = sinkUnderQuota();
  timeOut();
  expect([time.refused(), time.timeout]).toEqual([true, 6 * MINUTE]);
  expect(thrownBy(timeOut).code).toBe('LIMIT_EXCEEDED');
});
