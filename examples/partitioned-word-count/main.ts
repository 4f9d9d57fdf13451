// Counts words over all the partitions of a topic, on every core. Start it on as many machines as you like:
//
//     npx tsx examples/partitioned-word-count/main.ts BROKER REDIS_URL TOPIC [PROCESSES]
//
// The totals appear in the Redis hash named like the topic.
import { countByValue, flatMapRecords, mapWithState, reduceByKey } from 'rxjs-microbatch';
import { runPartitioned, shuffleByKey } from 'rxjs-microbatch/kafka';
import { redisCheckpoint, redisPool, redisSink } from 'rxjs-microbatch/redis';

const [broker, url, topic, processes] = process.argv.slice(2);
if (!topic) {
  console.error('Usage: main.ts BROKER REDIS_URL TOPIC [PROCESSES]');
  process.exit(2);
}
const redis = redisPool(url);

const run = runPartitioned(
  {
    name: `${topic}-words`,
    batchInterval: '500ms',
    checkpoint: redisCheckpoint(url),
    kafka: { brokers: [broker], topics: [topic], startingOffsets: 'earliest' },
    processes: processes ? Number(processes) : 'auto',
  },
  (_, messages) =>
    messages.pipe(
      flatMapRecords((message) => message.value?.match(/\S+/g) ?? []),
      countByValue(),
      // Any task may see any word. From here on, all the counts of a word are in one task.
      shuffleByKey({ name: 'by-word' }),
      reduceByKey((a, b) => a + b),
      mapWithState(
        (word, n, state) => {
          const sum = (state.get() ?? 0) + n;
          state.set(sum);
          return [word, sum];
        },
        { name: 'sums' },
      ),
      redisSink({ connection: redis, name: 'totals', command: ([word, sum]) => ['HSET', topic, word, sum] }),
    ),
);

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void run.stop());
await run.finally(() => redis.close());
