import { firstValueFrom, skip } from 'rxjs';
import {
  createJob,
  eventTimeWindow,
  foreachBatch,
  keyBy,
  mapRecords,
  memoryCheckpoint,
  tableStream,
} from 'rxjs-microbatch';
import { jsonOf, kafkaStream } from 'rxjs-microbatch/kafka';
import { adEvents, CAMPAIGNS } from '../../../examples/yahoo-benchmark/events.js';
import { viewsByCampaign } from '../../../examples/yahoo-benchmark/query.js';
import { AssignedPartitions } from '../../../src/sources/kafka/assigned-partitions.js';
import { describeWith } from '../../services/jest.js';
import { growTopic, produce, topicWith } from '../../support/kafka.js';
import { until } from '../../support/until.js';
import { recordingLogger } from '../../support/virtual.js';

describeWith(['kafka'], 'event time on Kafka', (services) => {
  function jobOn(topic, options, { checkpoint = undefined } = {}) {
    const job = createJob({ name: topic, batchInterval: '50ms', checkpoint, logger: recordingLogger() });
    const brokers = [services.kafka.address];
    const messages = kafkaStream(job, {
      brokers,
      topics: [topic],
      groupId: false,
      startingOffsets: 'earliest',
      value: jsonOf(),
      ...options,
    });
    return { job, values: messages.pipe(mapRecords(({ value }) => value)) };
  }

  test.each([1, 3])(
    'the Yahoo query drains a skewed backlog through crashes, with a table in %i partitions',
    async (partitions) => {
      // All partitions cover two minutes, so at one rate the thin one runs far ahead. The last has no view until its end.
      const events = [...adEvents(6000, { perSecond: 50 })];
      const unseen = events
        .filter((_, n) => n % 3 === 0)
        .map((event, n) => ({ ...event, event_type: n < 1990 ? 'click' : 'view' }));
      const messages = [
        ...events.map((event, n) => ({ value: JSON.stringify(event), partition: n % 10 === 0 ? 0 : 1 })),
        ...unseen.map((event) => ({ value: JSON.stringify(event), partition: 2 })),
      ];
      const topic = await topicWith(services.kafka.address, messages, { partitions: 3 });

      const checkpoint = memoryCheckpoint();
      const crashes = new Set([5, 14, 20]);
      const written = new Map();
      const progress = [];
      const crash = new Error('crash');
      const attempt = () => {
        const { job, values } = jobOn(
          topic,
          { until: 'end', maxRatePerPartition: 4000, adaptiveRate: false },
          { checkpoint },
        );
        job.progress$.subscribe((event) => progress.push(event));
        const write = (batch) => {
          if (written.has(batch.id)) expect(batch.collect()).toEqual(written.get(batch.id));
          written.set(batch.id, batch.collect());
          if (crashes.delete(batch.id)) throw crash;
        };
        const campaigns = tableStream(job, { load: () => CAMPAIGNS, partitions });
        return job.run(values.pipe(viewsByCampaign(campaigns), foreachBatch(write, { includeEmpty: true })));
      };
      while (crashes.size > 0) await expect(attempt()).rejects.toMatchObject({ cause: crash });
      await attempt();

      const campaignOf = new Map(CAMPAIGNS);
      const expected = new Map();
      for (const { event_type, event_time, ad_id } of [...events, ...unseen]) {
        const window = `${Math.floor(event_time / 10_000) * 10_000} ${campaignOf.get(ad_id)}`;
        if (event_type === 'view') expected.set(window, (expected.get(window) ?? 0) + 1);
      }
      const counts = [...written.values()]
        .flat()
        .map(([campaign, { start, value }]) => [`${start} ${campaign}`, value]);
      expect(counts.sort()).toEqual([...expected].sort());
      expect(progress.filter(({ late }) => late > 0)).toEqual([]);
      // Windows closed while the backlog drained, and not only at its end.
      expect([...written.values()].filter(({ length }) => length > 0).length).toBeGreaterThan(2);
    },
  );

  test.each([false, 'group'])(
    'the first records of an added partition are not late, with groupId %s',
    async (group) => {
      const broker = services.kafka.address;
      const send = (partition, time) => produce(broker, topic, [{ partition, value: String(time) }]);
      const topic = await topicWith(broker, ['1000'], { partitions: 1 });
      const { job, values } = jobOn(
        topic,
        { groupId: group && topic, discoveryInterval: '1h' },
        { checkpoint: memoryCheckpoint() },
      );
      const [read, seen] = [[], []];
      const running = job.run(
        values.pipe(
          foreachBatch((batch) => read.push(...batch)),
          keyBy(() => 'all'),
          eventTimeWindow({ name: 'n', timestamp: Number, length: '10s', create: () => 1, add: (n) => n + 1 }),
          foreachBatch((batch) => seen.push(...batch)),
        ),
      );
      try {
        await until(() => read.length > 0);
        // The others get newer records while the job is still taking on the partition.
        const { add } = AssignedPartitions.prototype;
        let resolve;
        const sent = new Promise((done) => (resolve = done));
        const adding = jest.spyOn(AssignedPartitions.prototype, 'add').mockImplementationOnce(async function (added) {
          await sent;
          return add.call(this, added);
        });
        await growTopic(broker, topic, 2);
        await until(() => adding.mock.calls.length > 0);
        adding.mockRestore();
        await send(1, 2000);
        await send(0, 11_000);
        await firstValueFrom(job.progress$.pipe(skip(5)));
        resolve();
        await until(() => read.includes(11_000));
        await send(1, 12_000);
        await until(() => seen.length > 0);
      } finally {
        await Promise.all([job.stop(), running]);
      }
      expect(seen).toEqual([['all', { start: 0, end: 10_000, value: 2 }]]);
    },
  );

  test('an empty partition holds windows only until it is idle', async () => {
    const messages = [1000, 2000, 11_000].map((time) => ({ value: String(time), partition: 0 }));
    const { job, values } = jobOn(await topicWith(services.kafka.address, messages, { partitions: 2 }), {});
    const seen = [];
    const running = job.run(
      values.pipe(
        keyBy(() => 'all'),
        eventTimeWindow({ timestamp: Number, length: '10s', idle: '300ms', create: () => 1, add: (n) => n + 1 }),
        foreachBatch((batch) => seen.push(...batch)),
      ),
    );
    await Promise.race([running, until(() => seen.length > 0)]).finally(() => job.stop());
    await running;
    expect(seen).toEqual([['all', { start: 0, end: 10_000, value: 2 }]]);
  });
});
