import {
  api,
  array,
  bytes,
  id64,
  int8,
  int16,
  int32,
  int64,
  list,
  nullable,
  since,
  string,
  unset,
  until,
  uuid,
} from './schema.js';

/** Version 7 is the first that allows zstd. From 12 on, it adds its partitions to a transaction by itself. */
export const Produce = api(
  'Produce',
  { key: 0, versions: [3, 12], flexible: 9 },
  {
    transactionalId: nullable(string),
    acks: int16,
    timeoutMs: int32,
    topicData: list({ name: string, partitionData: list({ index: int32, records: bytes }) }),
  },
  {
    responses: list({
      name: string,
      partitionResponses: list({
        index: int32,
        errorCode: int16,
        baseOffset: int64,
        logAppendTimeMs: int64,
        logStartOffset: since(5, unset(int64)),
        recordErrors: since(8, list({ batchIndex: int32, batchIndexErrorMessage: string })),
        errorMessage: since(8, string),
      }),
    }),
    throttleTimeMs: int32,
  },
);

const topic = { topic: until(12, string), topicId: since(13, uuid) };

/** Version 10 is the first that allows zstd. The defaults ask for no fetch session. */
export const Fetch = api(
  'Fetch',
  { key: 1, versions: [7, 18], flexible: 12 },
  {
    replicaId: until(14, unset(int32)),
    maxWaitMs: int32,
    minBytes: int32,
    maxBytes: int32,
    isolationLevel: int8,
    sessionId: int32,
    sessionEpoch: unset(int32),
    topics: list({
      ...topic,
      partitions: list({
        partition: int32,
        currentLeaderEpoch: since(9, unset(int32)),
        fetchOffset: int64,
        lastFetchedEpoch: since(12, unset(int32)),
        logStartOffset: unset(int64),
        partitionMaxBytes: int32,
      }),
    }),
    forgottenTopicsData: list({ ...topic, partitions: array(int32) }),
    rackId: since(11, string),
  },
  {
    throttleTimeMs: int32,
    errorCode: int16,
    sessionId: int32,
    responses: list({
      ...topic,
      partitions: list({
        partitionIndex: int32,
        errorCode: int16,
        highWatermark: int64,
        lastStableOffset: int64,
        logStartOffset: int64,
        abortedTransactions: list({ producerId: id64, firstOffset: int64 }),
        preferredReadReplica: since(11, unset(int32)),
        records: bytes,
      }),
    }),
  },
);

export const ListOffsets = api(
  'ListOffsets',
  { key: 2, versions: [2, 11], flexible: 6 },
  {
    replicaId: unset(int32),
    isolationLevel: int8,
    topics: list({
      name: string,
      partitions: list({ partitionIndex: int32, currentLeaderEpoch: since(4, unset(int32)), timestamp: int64 }),
    }),
    timeoutMs: since(10, int32),
  },
  {
    throttleTimeMs: int32,
    topics: list({
      name: string,
      partitions: list({
        partitionIndex: int32,
        errorCode: int16,
        timestamp: int64,
        offset: int64,
        leaderEpoch: since(4, unset(int32)),
      }),
    }),
  },
);

/** Before version 3 it was for brokers alone. */
export const OffsetForLeaderEpoch = api(
  'OffsetForLeaderEpoch',
  { key: 23, versions: [3, 4], flexible: 4 },
  {
    replicaId: unset(int32),
    topics: list({
      topic: string,
      partitions: list({ partition: int32, currentLeaderEpoch: unset(int32), leaderEpoch: int32 }),
    }),
  },
  {
    throttleTimeMs: int32,
    topics: list({
      topic: string,
      partitions: list({ errorCode: int16, partition: int32, leaderEpoch: int32, endOffset: int64 }),
    }),
  },
);

export const DeleteRecords = api(
  'DeleteRecords',
  { key: 21, versions: [0, 2], flexible: 2 },
  { topics: list({ name: string, partitions: list({ partitionIndex: int32, offset: int64 }) }), timeoutMs: int32 },
  {
    throttleTimeMs: int32,
    topics: list({ name: string, partitions: list({ partitionIndex: int32, lowWatermark: int64, errorCode: int16 }) }),
  },
);
