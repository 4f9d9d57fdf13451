import type { Observable } from 'rxjs';
import type { Batch } from '../../batch/batch.js';
import { Check } from '../../common/check.js';
import { MicroBatchError } from '../../common/errors.js';
import { addSource, checkJob, type Job } from '../../job/job.js';
import { pollSettings, type PollSourceOptions } from './options.js';
import { Poller } from './poller.js';

/**
 * A source of your own: anything that can be read from a position. `poll` is called once for each tick, and the job
 * saves the position that it gives together with the state.
 *
 *     pollSource(job, {
 *       name: 'events',
 *       start: 0,
 *       poll: (next, { limit }) => {
 *         const records = events.slice(next, next + limit);
 *         return { records, position: next + records.length };
 *       },
 *       replay: (from, until) => events.slice(from, until),
 *     })
 */
export function pollSource<T, P>(job: Job, options: PollSourceOptions<T, P>): Observable<Batch<T>> {
  const check = new Check('pollSource');
  const { store } = checkJob(check, job).settings;
  const settings = pollSettings(check, options);
  if (store && settings.name === undefined) {
    throw new MicroBatchError(
      'NAME_REQUIRED',
      "pollSource needs a name in a job with a checkpoint, so that its position is found again after the program is edited. Add { name: '…' } to its options.",
    );
  }
  return addSource(job, new Poller(options, settings));
}
