import { isObservable, tap, timer, type Observable } from 'rxjs';
import type { Batch } from '../batch/batch.js';
import { checkPartitions } from '../batch/options.js';
import { RowIndex } from '../batch/row-index.js';
import { Table } from '../batch/table.js';
import type { Pair } from '../batch/types.js';
import { Check } from '../common/check.js';
import { describe } from '../common/describe.js';
import { MAX_TIMER, type Duration } from '../common/duration.js';
import { messageOf, MicroBatchError } from '../common/errors.js';
import { isAsyncIterable, isIterable } from '../common/kinds.js';
import { addSource, checkJob, type Job } from '../job/job.js';
import type { Source, SourceContext } from '../job/source.js';
import { finished } from '../operators/async-step.js';
import { drive, wait, type Coroutine } from '../runtime/eventually.js';

/** The rows of a table: pairs now, in a Promise or one by one, or an Observable of pages of them. */
export type TableRows<K, V> =
  | Iterable<Pair<K, V>>
  | AsyncIterable<Pair<K, V>>
  | PromiseLike<Iterable<Pair<K, V>> | AsyncIterable<Pair<K, V>>>
  | Observable<Iterable<Pair<K, V>>>;

/** Options of {@link tableStream}. */
export interface TableOptions<K, V> {
  /** Reads the whole table. `signal` aborts when the job ends. */
  load: (context: { signal: AbortSignal }) => TableRows<K, V>;
  /** How long after each load to load again. Default: never. */
  refresh?: Duration;
  /** How many partitions the table has, and so each join with it. Default 1. */
  partitions?: number;
  /** The table's name in progress reports and `toDebugString()`. */
  name?: string;
}

/** What a `load` given to `tableSource` returns, or resolves to, to keep the version that is there. */
export const UNCHANGED: Iterable<never> = [];

/** Indexing pauses after this many rows, so that batches go on during a refresh. */
const ROWS_AT_A_TIME = 20_000;

/**
 * A table to join streams with. It is indexed once for each version, and every batch of this stream is the current
 * version. No batch runs before the first load. A refresh loads in the background and takes effect between batches; if
 * it fails, the old version stays, and the logger and `job.progress$` say so.
 *
 *     const users$ = tableStream(job, { load: readUsers, refresh: '5m' });
 *     clicks$.pipe(join(users$));
 */
export function tableStream<K, V>(job: Job, options: TableOptions<K, V>): Observable<Batch<Pair<K, V>>> {
  const check = new Check('tableStream');
  checkJob(check, job);
  return addSource(job, tableSource(check, check.options(options, ['load', 'refresh', 'partitions', 'name'])));
}

/** `tableStream`'s source, under the name of the function that `check` is for. */
export function tableSource<K, V>(check: Check, options: TableOptions<K, V>): Source<Pair<K, V>, null> {
  const load = check.function('load', options.load);
  const refresh =
    options.refresh === undefined ? undefined : Math.min(MAX_TIMER, check.duration('refresh', options.refresh));
  const partitions = checkPartitions(check, options.partitions ?? 1);
  let table: Table<K, V>;
  let warning: string | undefined;

  function* loadVersion(context: SourceContext): Coroutine<void> {
    const given = yield* wait<unknown>(load({ signal: context.signal }));
    if (given !== UNCHANGED || !table)
      table = Table.of(yield* index<K, V>(given, context), { label: context.name, partitions });
    warning = undefined;
  }

  function* keepFresh(context: SourceContext, every: number): Coroutine<void> {
    const { name, scheduler, signal, logger } = context;
    for (;;) {
      yield* wait(finished(timer(every, scheduler), signal));
      try {
        yield* loadVersion(context);
      } catch (error) {
        if (signal.aborted) return;
        const before = warning;
        warning = `${check.owner} '${name}' could not be refreshed, and keeps its last version: ${messageOf(error)}`;
        if (warning !== before) logger.warn(warning);
      }
    }
  }

  const take = () => ({ plan: table.plan(), log: null, records: 0, warning });
  return {
    operator: check.owner,
    name: check.name(options.name),
    defaultName: 'table',
    table: true,
    open: (context) =>
      drive(loadVersion(context), context.signal).then(() => {
        if (refresh !== undefined) void drive(keepFresh(context, refresh), context.signal);
      }),
    take,
    replay: take,
    close() {},
  };
}

function* index<K, V>(given: unknown, { scheduler, signal }: SourceContext): Coroutine<RowIndex<K, V>> {
  const rows = new RowIndex<K, V>();
  const add = (pair: unknown) => rows.add(pair as Pair<K, V>);
  if (isObservable(given)) {
    yield* wait(finished(given.pipe(tap((page) => [...(page as Iterable<unknown>)].forEach(add))), signal));
  } else if (isAsyncIterable(given)) {
    const read = async () => {
      for await (const pair of given) {
        signal.throwIfAborted();
        add(pair);
        if (rows.size % ROWS_AT_A_TIME === 0) await finished(timer(0, scheduler), signal);
      }
    };
    yield* wait(read());
  } else if (isIterable(given)) {
    for (const pair of given) {
      add(pair);
      if (rows.size % ROWS_AT_A_TIME === 0) yield* wait(finished(timer(0, scheduler), signal));
    }
  } else {
    throw new MicroBatchError(
      'INVALID_RECORD',
      `load returned ${describe(given)}. Return the table's [key, value] pairs, such as an array or a Map.`,
    );
  }
  return rows;
}
