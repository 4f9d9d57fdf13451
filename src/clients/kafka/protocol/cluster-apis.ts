import {
  api,
  array,
  bool,
  bytes,
  int8,
  int16,
  int32,
  int64,
  list,
  nullable,
  since,
  string,
  tagged,
  unset,
  until,
  uuid,
} from './schema.js';

export const ApiVersions = api(
  'ApiVersions',
  { key: 18, versions: [0, 3], flexible: 3 },
  { clientSoftwareName: since(3, string), clientSoftwareVersion: since(3, string) },
  {
    errorCode: int16,
    apiKeys: list({ apiKey: int16, minVersion: int16, maxVersion: int16 }),
    throttleTimeMs: since(1, int32),
    finalizedFeatures: tagged(2, list({ name: string, maxVersionLevel: int16, minVersionLevel: int16 })),
  },
);

export const SaslHandshake = api(
  'SaslHandshake',
  { key: 17, versions: [1, 1], flexible: Infinity },
  { mechanism: string },
  { errorCode: int16, mechanisms: array(string) },
);

export const SaslAuthenticate = api(
  'SaslAuthenticate',
  { key: 36, versions: [1, 2], flexible: 2 },
  { authBytes: bytes },
  { errorCode: int16, errorMessage: string, authBytes: bytes, sessionLifetimeMs: int64 },
);

export const Metadata = api(
  'Metadata',
  { key: 3, versions: [4, 13], flexible: 9 },
  {
    topics: nullable(list({ topicId: since(10, uuid), name: string })),
    allowAutoTopicCreation: bool,
    includeClusterAuthorizedOperations: since(8, until(10, bool)),
    includeTopicAuthorizedOperations: since(8, bool),
  },
  {
    throttleTimeMs: int32,
    brokers: list({ nodeId: int32, host: string, port: int32, rack: string }),
    clusterId: string,
    controllerId: int32,
    topics: list({
      errorCode: int16,
      name: string,
      topicId: since(10, uuid),
      isInternal: bool,
      partitions: list({
        errorCode: int16,
        partitionIndex: int32,
        leaderId: int32,
        leaderEpoch: since(7, unset(int32)),
        replicaNodes: array(int32),
        isrNodes: array(int32),
        offlineReplicas: since(5, array(int32)),
      }),
      topicAuthorizedOperations: since(8, int32),
    }),
    clusterAuthorizedOperations: since(8, until(10, int32)),
    errorCode: since(13, int16),
  },
);

/** Version 4 is the first that leaves the replication factor to the brokers. */
export const CreateTopics = api(
  'CreateTopics',
  { key: 19, versions: [4, 4], flexible: 5 },
  {
    topics: list({
      name: string,
      numPartitions: int32,
      replicationFactor: int16,
      assignments: list({ partitionIndex: int32, brokerIds: array(int32) }),
      configs: list({ name: string, value: string }),
    }),
    timeoutMs: int32,
    validateOnly: bool,
  },
  { throttleTimeMs: int32, topics: list({ name: string, errorCode: int16, errorMessage: string }) },
);

const coordinator = { nodeId: int32, host: string, port: int32 };

export const FindCoordinator = api(
  'FindCoordinator',
  { key: 10, versions: [1, 6], flexible: 3 },
  { key: until(3, string), keyType: int8, coordinatorKeys: since(4, array(string)) },
  {
    throttleTimeMs: int32,
    errorCode: until(3, int16),
    errorMessage: until(3, string),
    nodeId: until(3, int32),
    host: until(3, string),
    port: until(3, int32),
    coordinators: since(4, list({ key: string, ...coordinator, errorCode: int16, errorMessage: string })),
  },
);
