import { setTimeout as pause } from 'node:timers/promises';
import type { Fetcher } from '../../clients/kafka/fetcher.js';
import type { PartitionReader } from '../../clients/kafka/partition-reader.js';
import { type Held, type RecordSpan, spansOf } from '../../clients/kafka/record-span.js';
import type { TopicPartition } from '../../clients/kafka/topic-partition.js';
import { MicroBatchError } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { StreamSettings } from './options.js';

/** A new leader can take a moment to show all that the old one had. If the log stays short, it is asked. */
const STALL = 100;
const MAX_STALLS = 20;

/** Hands over a reader's records, a bufferful at a time, until it has reached the offset `until`. */
export async function* readUntil(...args: Parameters<typeof holdUntil>): AsyncIterable<RecordSpan[]> {
  for await (const held of holdUntil(...args)) yield [...spansOf(held)];
}

/** As `readUntil`, but what is on disk stays there. */
export async function* holdUntil(
  fetcher: Fetcher,
  reader: PartitionReader,
  until: number,
  signal: AbortSignal,
  maxDecoded = Infinity,
  maxRecords = Infinity,
): AsyncIterable<Held[]> {
  for (let stalls = 0; reader.position < Math.min(until, reader.stopAt);) {
    await fetcher.fill([reader], () => 1, 1000);
    signal.throwIfAborted();
    const slices = reader.takeHeld(maxRecords, { before: until, maxDecoded });
    if (slices.length > 0) {
      yield slices;
    } else if (reader.trouble !== undefined || (!reader.behind && reader.position < Math.min(until, reader.stopAt))) {
      const stalled = reader.trouble === undefined && ++stalls % MAX_STALLS === 0;
      if (stalled && (await fetcher.endOf(reader)) <= reader.position) return;
      await pause(STALL, undefined, { signal });
    }
  }
}

/** Fails the job over records that are gone, or warns, as `onDataLoss` says. */
export function reportLoss(
  { operator, onDataLoss }: Pick<StreamSettings, 'operator' | 'onDataLoss'>,
  logger: Logger,
  { topic, partition }: TopicPartition,
  what: string,
): void {
  const problem = `${operator}: in topic '${topic}' partition ${partition}, ${what}.`;
  if (onDataLoss === 'skip') return logger.warn(`${problem} Going on with what is there.`);
  throw new MicroBatchError('DATA_LOST', `${problem} To go on with what is there, set onDataLoss: 'skip'.`);
}
