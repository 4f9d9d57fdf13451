// Backlogs of JSON messages to keyed totals, against a bare kafkajs loop; and the cost of a job with nothing to do.
// BENCH_PART=idle, views or orders runs only that part.
import { deepStrictEqual } from 'node:assert';
import { setTimeout as pause } from 'node:timers/promises';
import { firstValueFrom } from 'rxjs';
import { createJob, foreachRecord, mapRecords, reduceByKey } from 'rxjs-microbatch';
import { jsonOf, kafkaStream } from 'rxjs-microbatch/kafka';
import { startService } from '../test/services/index.js';
import { createTopic, kafkaClient, produce, uniqueName } from '../test/support/kafka.js';
import { cpuMilliseconds, median, race, seededRandom, target } from './harness.js';
import { orders } from './orders.js';

const PARTITIONS = 3;
/** What Kafka's Java producer puts in a record batch by default. */
const BATCH_BYTES = 16_384;

/** A topic, and what each of its messages adds to which total. */
interface Backlog<T> {
  brokers: string;
  topic: string;
  size: number;
  pairOf(value: T): readonly [string, number];
}

/** Writes the same messages `times` over. */
async function fill(brokers: string, messages: { key: string; value: string }[], times: number) {
  const topic = await createTopic(brokers, { partitions: PARTITIONS });
  const bytes = messages.reduce((sum, { key, value }) => sum + Buffer.byteLength(key + value), 0);
  const chunk = Math.floor((BATCH_BYTES * messages.length) / bytes) * PARTITIONS;
  for (let n = 0; n < times; n++) await produce(brokers, topic, messages, { chunk });
  return { brokers, topic, size: messages.length * times };
}

/** Calls `started` once it has connected, so that the clock leaves out the joining of a group. */
type Reader = (started: () => void) => Promise<Map<string, number>>;

function withJob<T>({ brokers, topic, pairOf }: Backlog<T>, decoding: object): Reader {
  return async (started) => {
    const totals = new Map<string, number>();
    const job = createJob({ name: uniqueName('bench'), batchInterval: '100ms' });
    const options = { brokers, topics: [topic], startingOffsets: 'earliest', until: 'end', ...decoding } as const;
    started();
    await job.run(
      kafkaStream(job, options).pipe(
        mapRecords((message) => pairOf(message.value as T)),
        reduceByKey((a, b) => a + b),
        foreachRecord(([key, sum]) => void totals.set(key, (totals.get(key) ?? 0) + sum)),
      ),
    );
    return totals;
  };
}

function withKafkajs<T>({ brokers, topic, size, pairOf }: Backlog<T>): Reader {
  return async (started) => {
    const totals = new Map<string, number>();
    // The short wait spares it an idle fetch at the end, during which its timers would burn CPU.
    const consumer = kafkaClient(brokers).consumer({ groupId: uniqueName('bench'), maxWaitTimeInMs: 10 });
    consumer.on(consumer.events.GROUP_JOIN, started);
    await consumer.connect();
    await consumer.subscribe({ topic, fromBeginning: true });
    let left = size;
    await new Promise<void>((finish, fail) => {
      const eachBatch = async ({ batch }) => {
        for (const message of batch.messages) {
          const [key, amount] = pairOf(JSON.parse(message.value.toString()));
          totals.set(key, (totals.get(key) ?? 0) + amount);
        }
        if ((left -= batch.messages.length) === 0) finish();
      };
      consumer.run({ eachBatch }).catch(fail);
    });
    await consumer.disconnect();
    return totals;
  };
}

/** The median milliseconds of each reader, of CPU and by the clock. */
async function compare<Name extends string>(title: string, size: number, readers: Record<Name, Reader>) {
  const names = Object.keys(readers) as Name[];
  const each = <T>(make: (name: Name) => T) =>
    Object.fromEntries(names.map((name) => [name, make(name)])) as Record<Name, T>;
  const walls = each((): number[] => []);
  const contenders = each((name) => ({
    prepare: gc,
    async run() {
      let start = NaN;
      const totals = await readers[name](() => (start = performance.now()));
      walls[name].push(performance.now() - start);
      return totals;
    },
  }));
  const cpu = await race(`${size.toLocaleString('en')} ${title}`, contenders, { clock: 'cpu', rounds: 3, warmUp: 1 });
  const wall = each((name) => median(walls[name].slice(1)));
  const rate = (ms: number) =>
    Math.round((size * 1000) / ms)
      .toLocaleString('en')
      .padStart(9);
  for (const name of names)
    console.log(`  ${name.padEnd(34)} ${rate(wall[name])} a second, ${rate(cpu[name])} a CPU-second`);
  return { cpu, wall };
}

async function smallViews(brokers: string) {
  const random = seededRandom();
  const messages = Array.from({ length: 100_000 }, (_, id) => {
    const user = `user-${random(100_000)}`;
    const view = { id, user, page: `/products/${random(1000)}`, action: 'view', time: 1.7e12 + id };
    return { key: user, value: JSON.stringify(view) };
  });
  const backlog: Backlog<{ page: string }> = {
    ...(await fill(brokers, messages, 10)),
    pairOf: ({ page }) => [page, 1],
  };
  const { cpu } = await compare('flat JSON messages of 100 bytes to a keyed count', backlog.size, {
    kafkajs: withKafkajs(backlog),
    json: withJob(backlog, { value: 'json' }),
  });
  target('against kafkajs, by CPU', cpu.kafkajs / cpu.json, { atLeast: 2 });
}

async function ordinaryOrders(brokers: string) {
  interface Sale {
    customer: { country: string };
    items: { quantity: number }[];
  }
  const messages = Array.from(orders(50_000), (order) => ({ key: order.id, value: JSON.stringify(order) }));
  const backlog: Backlog<Sale> = {
    ...(await fill(brokers, messages.splice(0), 20)),
    pairOf: ({ customer, items }) => [customer.country, items.reduce((sum, { quantity }) => sum + quantity, 0)],
  };
  const some = jsonOf<Sale>({ fields: { customer: { country: true }, items: { quantity: true } } });
  const deadLetter = ({ error }) => Promise.reject(error);
  const { cpu, wall } = await compare('orders of 1 KB to units by country', backlog.size, {
    kafkajs: withKafkajs(backlog),
    json: withJob(backlog, { value: 'json' }),
    'json, deadLetter': withJob(backlog, { value: 'json', deadLetter }),
    fields: withJob(backlog, { value: some }),
    'fields, deadLetter': withJob(backlog, { value: some, deadLetter }),
  });
  target('against kafkajs, by the clock', wall.kafkajs / wall.json, { atLeast: 1.2 });
  target('against kafkajs, by CPU', cpu.kafkajs / cpu.json, { atLeast: 2 });
  target('with fields against kafkajs, by CPU', cpu.kafkajs / cpu.fields, { atLeast: 3 });
  for (const name of ['json', 'fields'] as const) {
    for (const [clock, times] of Object.entries({ CPU: cpu, 'the clock': wall }))
      target(`deadLetter with ${name}, by ${clock}`, times[`${name}, deadLetter`] / times[name], { atMost: 1.1 });
  }
}

async function idle(brokers: string, batchInterval: number) {
  const warnings: unknown[] = [];
  const warn = (warning: unknown) => void warnings.push(warning);
  process.on('warning', warn);
  const job = createJob({ name: uniqueName('bench'), batchInterval, logger: { info: warn, warn } });
  const topics = [await createTopic(brokers, { partitions: PARTITIONS })];
  const running = job.run(kafkaStream(job, { brokers, topics }).pipe(foreachRecord(() => {})));
  await firstValueFrom(job.progress$);
  // V8 compiles and then shrinks its heap in the first seconds, which a job pays for once.
  await pause(10_000);
  const [cpu, wall] = [cpuMilliseconds(), performance.now()];
  await pause(20_000);
  const share = (100 * (cpuMilliseconds() - cpu)) / (performance.now() - wall);
  await job.stop();
  await running;
  process.off('warning', warn);
  deepStrictEqual(warnings, []);
  target(`an idle job with ${batchInterval}ms batches`, share, { atMost: 2 }, '% of a core');
}

async function nothingToRead(brokers: string) {
  console.log('\nNothing to read');
  await idle(brokers, 1000);
  await idle(brokers, 100);
}

const parts = { idle: nothingToRead, views: smallViews, orders: ordinaryOrders };
const only = process.env.BENCH_PART;
if (only && !(only in parts)) throw new Error(`BENCH_PART is '${only}'. Use one of: ${Object.keys(parts).join(', ')}.`);
const kafka = await startService('kafka');
try {
  for (const [name, run] of Object.entries(parts)) if (!only || name === only) await run(kafka.address);
} finally {
  await kafka.stop();
}
