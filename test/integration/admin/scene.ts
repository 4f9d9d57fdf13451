// A topic of keyed events, and one program that can read it as one job or as tasks.
import { identity } from 'rxjs';
import { createJob, mapRecords, mapWithState, memoryCheckpoint } from 'rxjs-microbatch';
import { kafkaStream, runPartitioned } from 'rxjs-microbatch/kafka';
import { redisSink } from 'rxjs-microbatch/redis';
import { createTopic, produce, uniqueName } from '../../support/kafka.js';
import { recordingLogger } from '../../support/virtual.js';

export const PARTITIONS = 3;
export const USERS = ['ann', 'bob', 'cat', 'dan', 'eve', 'fay', 'gus', 'hal'];

/** The same total for every user. */
export const each = (total) => Object.fromEntries(USERS.map((user) => [user, total]));

export async function newScene({ services, redis }, checkpoint = memoryCheckpoint()) {
  const [name, brokers] = [uniqueName('job'), services.kafka.address];
  const topic = await createTopic(brokers, { partitions: PARTITIONS });
  const connection = services.redis.address;
  const settings = () => ({ name, batchInterval: '20ms', checkpoint: scene.checkpoint, logger: recordingLogger() });
  const input = (until) => ({ brokers, topics: [topic], startingOffsets: 'earliest', until });
  const pairs = mapRecords(({ key, value }) => [key, JSON.parse(value)]);
  const hash = async (key) =>
    Object.fromEntries(Object.entries(await redis.hgetall(key)).map(([user, n]) => [user, Number(n)]));

  const scene = {
    name,
    brokers,
    topic,
    checkpoint,
    /** What comes before the state. */
    step: () => identity,
    /** By default it counts each user's events twice: in state, which it writes over, and by adding in Redis. */
    program: (events) => [
      events.pipe(
        scene.step(),
        mapWithState((user, _, total) => (total.set((total.get() ?? 0) + 1), [user, total.get()]), { name: 'totals' }),
        redisSink({ connection, name: 'set', command: ([user, n]) => ['HSET', `${name}:set`, user, n] }),
        redisSink({ connection, name: 'add', command: ([user]) => ['HINCRBY', `${name}:add`, user, 1] }),
      ),
    ],
    totals: async () => ({ set: await hash(`${name}:set`), add: await hash(`${name}:add`) }),
    emptyAdded: () => redis.del(`${name}:add`),
    /** Sends each user one event for each value, with these fields in its message. */
    send: (values, fields = undefined) =>
      produce(
        brokers,
        topic,
        values.flatMap((value) => USERS.map((key) => ({ key, value: JSON.stringify(value), ...fields?.(key) }))),
      ),
    startJob(until = undefined, options = {}) {
      const job = createJob({ ...settings(), ...options });
      const progress = [];
      job.progress$.subscribe({ next: (event) => progress.push(event), error() {} });
      const done = job.run(...scene.program(kafkaStream(job, input(until)).pipe(pairs)));
      done.then(undefined, () => {});
      return { done, progress, stop: () => job.stop() };
    },
    startTasks: (until = undefined, options = {}) =>
      runPartitioned({ ...settings(), ...options, kafka: { ...input(until), ...options.kafka } }, (_, messages) =>
        scene.program(messages.pipe(pairs)),
      ),
    runJob: (options = {}) => scene.startJob('end', options).done,
    runTasks: (options = {}) => scene.startTasks('end', options),
  };
  return scene;
}
