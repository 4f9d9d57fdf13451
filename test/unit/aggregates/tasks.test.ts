// A task that meets another task's key is warned, unless a later stage can merge the tasks' results.
import { VirtualTimeScheduler } from 'rxjs';
import { agg, aggregateByKeyAndWindow, eventTimeWindow, processByKey, sessionWindow } from 'rxjs-microbatch';
import { Check } from '../../../src/common/check.js';
import { RunnableJob } from '../../../src/job/job.js';
import { checkJobOptions } from '../../../src/job/options.js';
import { counting, identity, keyed } from '../event-time/support.js';

async function mergeable(operator) {
  const scheduler = new VirtualTimeScheduler();
  const task = { shuffled: true, owns: () => false, follows() {}, observed() {}, foundStray: jest.fn() };
  const job = new RunnableJob({ ...checkJobOptions(new Check('test'), { batchInterval: '1s', scheduler }), task });
  const running = job.run(job.stream(keyed('a', 1)).pipe(operator));
  scheduler.flush();
  await running;
  expect(task.foundStray).toHaveBeenCalledTimes(1);
  return task.foundStray.mock.calls[0][2] !== undefined;
}

const totals = { n: agg.count(), sum: agg.sum(identity), max: agg.max(identity) };

test.each([
  ['eventTimeWindow', (aggregate) => eventTimeWindow({ timestamp: identity, length: 10, aggregate })],
  ['sessionWindow', (aggregate) => sessionWindow({ timestamp: identity, gap: 10, aggregate })],
  ['aggregateByKeyAndWindow', (fields) => aggregateByKeyAndWindow(fields, { length: '2s' })],
])('the totals of %s can be merged, and its means and distinct counts cannot', async (_, operator) => {
  expect(await mergeable(operator(totals))).toBe(true);
  for (const field of [agg.mean(identity), agg.distinct(identity), agg.quantile(0.5, identity)])
    expect(await mergeable(operator({ ...totals, field }))).toBe(false);
});

test('aggregates of your own can be merged, and what processByKey emits cannot', async () => {
  expect(await mergeable(eventTimeWindow({ ...counting, length: 10 }))).toBe(true);
  expect(await mergeable(processByKey({ timestamp: identity, onRecord() {} }))).toBe(false);
});
