import { Cluster, Redis } from 'ioredis';
import { redisCheckpoint, redisPool, redisSink } from 'rxjs-microbatch/redis';
import { checkStore } from 'rxjs-microbatch/testing';
import { describeWith } from '../../services/jest.js';
import { connectionContract, exactlyOnceContract } from '../../support/sink-contract.js';
import { rollbackContract } from '../../support/rollback-contract.js';
import { checkpointSuite } from './checkpoint.suite.js';
import { clusterSuite } from './cluster.suite.js';
import { clusterUrlSuite } from './cluster-url.suite.js';
import { exampleSuite } from './example.suite.js';
import { lookupSuite } from './lookup.suite.js';
import { failureSuite, sinkSuite } from './sink.suite.js';
import { streamOutageSuite, streamSuite } from './stream.suite.js';

/** The suites that hold for one server and for a cluster alike. */
function describeRedis(name, connect, more) {
  const define = (services) => {
    let client;
    const masters = () => (client.isCluster ? client.nodes('master') : [client]);
    const everyKey = async (pattern) => (await Promise.all(masters().map((node) => node.keys(pattern)))).flat().sort();
    const server = {
      service: () => services[name],
      redis: () => client,
      everyKey,
      sink: (options) => redisSink({ command: (word) => ['INCR', `count:${word}`], ...options }),
      wipe: () => Promise.all(masters().map((node) => node.flushall())),
      async backUp() {
        const dumps = await Promise.all((await everyKey('*')).map(async (key) => [key, await client.dumpBuffer(key)]));
        return () => server.wipe().then(() => Promise.all(dumps.map(([key, dump]) => client.restore(key, 0, dump))));
      },
      async totals() {
        // A new client, because a test may have restarted the server.
        await reconnect();
        const entries = (await everyKey('count:*')).map(async (key) => [key.slice(6), Number(await client.get(key))]);
        return Object.fromEntries(await Promise.all(entries));
      },
    };
    async function reconnect() {
      client?.disconnect();
      client = connect(services[name]).on('error', () => {});
      await client.ping();
    }
    beforeEach(async () => {
      await reconnect();
      await server.wipe();
    });
    afterAll(() => client.disconnect());

    describe('redisSink', () => sinkSuite(server));
    describe('exactly once', () => exactlyOnceContract(server));
    describe('redisStream', () => streamSuite(server));
    describe('redisLookup', () => lookupSuite(server));
    test('the store passes checkStore', () => checkStore(() => redisCheckpoint(services[name].address)));
    more(server);
  };
  describeWith([name], name, define, { own: true });
}

describeRedis(
  'redis',
  ({ address }) => new Redis(address),
  (server) => {
    describe('connections', () => connectionContract({ ...server, pool: redisPool, commit: 'evalsha' }));
    describe('redisStream in an outage', () => streamOutageSuite(server));
    describe('a command that fails', () => failureSuite(server));
    describe('redisCheckpoint', () => checkpointSuite(server));
    describe('a rollback', () => rollbackContract({ ...server, store: redisCheckpoint }));
    describe('examples', () => exampleSuite(server));
  },
);

describeRedis(
  'redis-cluster',
  ({ nodes }) => new Cluster(nodes),
  (server) => {
    clusterSuite(server);
    describe('by the address of one node', () => clusterUrlSuite(server));
  },
);
