import type { Batch } from '../batch/batch.js';
import { Check } from '../common/check.js';
import { describe } from '../common/describe.js';
import { MicroBatchError } from '../common/errors.js';
import { randomId } from '../common/random-id.js';
import type { AsyncResult } from '../lookups/calls.js';
import {
  CONNECTOR_OPTIONS,
  ConnectorCalls,
  connectorSettings,
  type Ask,
  type ConnectorOptions,
} from '../lookups/connector-calls.js';
import { finished } from '../operators/async-step.js';
import type { BatchOperator } from '../operators/operator.js';
import { sink, type SinkContext } from '../operators/sink.js';
import { drive, wait, type Coroutine } from '../runtime/eventually.js';
import { BatchRecord, checkVersion, RECORD_VERSION, type Mark, type Marks } from './batch-record.js';

/** The argument of `readMark`. A mark is a short text that records the last batch written. */
export interface MarkContext {
  /** What to keep the mark under: the sink's name and 33 more characters, which differ for each checkpoint and task. */
  readonly key: string;
  /** Aborts when the stream has ended, or the call has timed out. */
  readonly signal: AbortSignal;
}

/** What the `write` of a {@link transactionalSink} is given besides the records. */
export interface WriteContext extends MarkContext {
  /** The text to store under `key`, with the records. It is up to 40 characters longer than `key`. */
  readonly mark: string;
  /** The mark that `readMark` has just given, or `null`. If `key` has another by now, write nothing. */
  readonly previous: string | null;
  /** The batch's id. */
  readonly batchId: number;
  /** The batch's time. */
  readonly time: number;
}

/** Options of {@link transactionalSink}. */
export interface TransactionalSinkOptions<T> extends ConnectorOptions {
  /** It is part of `key`, so it must not change. */
  name: string;
  /** Gives the mark that is stored under `key`, or `null` or `undefined`. Read it where `write` writes, not from a replica. */
  readMark: (context: MarkContext) => AsyncResult<string | null | undefined>;
  /** In one atomic step: if the mark under `key` is still `previous`, stores the records and `mark`. */
  write: (records: T[], context: WriteContext) => unknown;
  /** Called when the stream ends. */
  close?: () => unknown;
}

const WHERE = 'The store';

/**
 * An exactly-once sink for any store that can write some records and a short text atomically. It skips a batch that the
 * store has, and fails if the store has lost a write or is ahead of the checkpoint.
 */
export function transactionalSink<T>(options: TransactionalSinkOptions<T>): BatchOperator<T, T> {
  const check = new Check('transactionalSink');
  const user = check.options(options, ['name', 'readMark', 'write', 'close', ...CONNECTOR_OPTIONS]);
  const name = check.string('name', user.name);
  check.function('readMark', user.readMark);
  check.function('write', user.write);
  if (user.close !== undefined) check.function('close', user.close);
  const settings = connectorSettings(check, user, 'SINK_FAILED');

  function open() {
    const calls = new ConnectorCalls(settings);
    const closed = new AbortController();
    // With no checkpoint there is no replay, but marks still keep a retry from writing twice.
    const unsaved = { id: randomId(), writes: 0 };

    function* write(batch: Batch<T>, context: SinkContext): Coroutine<void> {
      const records = batch.collect();
      if (records.length === 0) return;
      const record = BatchRecord.of(batch, context);
      const key = `${record?.checkpoint ?? unsaved.id}:${name}`;
      const mark = textOf(record?.mark ?? { batchId: ++unsaved.writes, time: batch.time }, key);
      const read = function* (ask: Ask) {
        const found = (yield* ask('readMark', ({ signal }) => user.readMark({ key, signal }))) ?? null;
        return { found, marks: marksOf(found, key) };
      };

      yield* calls.run(context, function* (ask) {
        for (let wrote = false; ; wrote = true) {
          const { found: previous, marks } = yield* read(ask);
          if (record ? record.isWritten(marks, { where: WHERE }) : previous === mark) return;
          if (wrote) throw markNotStored();
          // Fails if a newer run has the checkpoint, or if the checkpoint has lost the plan that `mark` stands for.
          yield* wait(record?.link.confirmPlan());
          const where = { key, mark, previous, batchId: batch.id, time: batch.time };
          yield* ask('write', ({ signal }) => finished(user.write(records.slice(), { ...where, signal }), signal));
        }
      });

      record?.link.confirmations.set(name, async () => {
        // An output that has completed closes its sink before the commit.
        if (closed.signal.aborted) return;
        const again = async () => (await drive(calls.run({ ...context, signal: closed.signal }, read))).marks;
        await record.confirm(again, { where: WHERE });
      });
    }

    return {
      write: (batch: Batch<T>, context: SinkContext) => drive(write(batch, context), context.signal),
      close: () => (closed.abort(), calls.close(() => user.close?.())),
    };
  }

  return sink({ operator: check.owner, name, exactlyOnce: true, open });
}

/** Users store this, so it changes only with a new version. The key in it shows a mark that is read back under another. */
const textOf = ({ batchId, time }: Mark, key: string) => [RECORD_VERSION, batchId, time, key].join(':');

function marksOf(text: unknown, key: string): Marks {
  if (text === null) return new Map();
  const [version, batchId, time] = typeof text === 'string' ? text.split(':', 3).map(Number) : [];
  if (version > RECORD_VERSION && (text as string).endsWith(key)) checkVersion(version, 'the store');
  if (text === textOf({ batchId, time }, key)) return new Map([[0, { batchId, time }]]);
  throw new MicroBatchError(
    'SINK_FAILED',
    `readMark gave ${describe(text)}, which is no mark of the key ${describe(key)}. ` +
      'Keep one mark for each key, as text and whole, and give null if the key has none.',
  );
}

const markNotStored = () =>
  new MicroBatchError(
    'SINK_FAILED',
    'write has ended, but readMark does not give its mark. Store mark under key with the records, ' +
      'return a Promise that waits for the commit, and do not read marks from a replica or a cache.',
  );
