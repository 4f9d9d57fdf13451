// One job with shuffles: its input, its members, and what they have put out.
import { foreachRecord, mapRecords, mapWithState, memoryCheckpoint } from 'rxjs-microbatch';
import { runPartitioned, shuffleByKey } from 'rxjs-microbatch/kafka';
import { createTopic, produce, uniqueName, withAdmin } from '../../support/kafka.js';
import { until } from '../../support/until.js';
import { recordingLogger } from '../../support/virtual.js';

export const INTERVAL = 100;

export const count = (name = 'counts') =>
  mapWithState((key, _, n) => (n.set((n.get() ?? 0) + 1), `${key}:${n.get()}`), { name });

/** Counts each value over all partitions. */
export const counting =
  (options = {}) =>
  (values) =>
    values.pipe(
      mapRecords((value) => [value, 1]),
      shuffleByKey({ name: 'by', ...options }),
      count(),
    );

/** What `counting` has put out once each of these keys has come so many times, sorted. */
export const countsTo = (keys: string[], times: number) =>
  keys.flatMap((key) => Array.from({ length: times }, (_, n) => `${key}:${n + 1}`)).sort();

/** Something for a task to hang on. */
export function gate() {
  let release: () => void;
  return { released: new Promise<void>((resolve) => (release = resolve)), release };
}

export class Scene {
  readonly name = uniqueName('job');
  readonly shuffleTopic = `${this.name}-shuffle-by`;
  readonly logger = recordingLogger();
  checkpoint = memoryCheckpoint();
  /** What came out, and from which task. */
  readonly results = [];
  readonly progress = [];
  private readonly runs = [];

  constructor(
    readonly broker: string,
    readonly topic: string,
    public partitions: number,
  ) {}

  /** Runs a test in a new scene, and stops whatever it has started. */
  static async play(broker: string, partitions: number, test: (scene: Scene) => Promise<unknown>) {
    const scene = new Scene(broker, await createTopic(broker, { partitions }), partitions);
    await test(scene).finally(() => Promise.all(scene.runs.map((run) => run.stop())));
  }

  get records() {
    return this.results.map(({ record }) => record).sort();
  }

  send(partition: number, values: unknown[]) {
    const messages = values.map((value) => ({ partition, value: JSON.stringify(value) }));
    return produce(this.broker, this.topic, messages);
  }

  sendToEach(values: unknown[]) {
    return Promise.all(Array.from({ length: this.partitions }, (_, partition) => this.send(partition, values)));
  }

  start(pipeline, { kafka = {}, ...options } = {}) {
    const { name, checkpoint, logger, broker, topic } = this;
    const input = {
      brokers: [broker],
      topics: [topic],
      startingOffsets: 'earliest',
      value: 'json',
      ...kafka,
    } as const;
    const run = runPartitioned(
      { name, batchInterval: INTERVAL, checkpoint, logger, kafka: input, ...options },
      (job, messages, { partition: task }) =>
        pipeline(messages.pipe(mapRecords(({ value }) => value)), task, job).pipe(
          foreachRecord((record) => void this.results.push({ task, record })),
        ),
    );
    run.progress$.subscribe((event) => this.progress.push(event));
    this.runs.push(run);
    return run;
  }

  runToEnd(pipeline, { kafka = {}, ...options } = {}) {
    return this.start(pipeline, { kafka: { until: 'end', ...kafka }, ...options });
  }

  /** Waits until each of these tasks has run so many more batches. */
  async ticks(batches: number, tasks = Array.from({ length: this.partitions }, (_, task) => task)) {
    const from = this.progress.length;
    const ran = (task) => this.progress.slice(from).filter(({ job }) => job === `${this.name}/${task}`).length;
    await until(() => tasks.every((task) => ran(task) >= batches));
  }

  /** The first offset and the end of each partition. */
  async offsets(topic = this.shuffleTopic) {
    const offsets = await withAdmin(this.broker, (admin) => admin.fetchTopicOffsets(topic));
    return offsets.sort((a, b) => a.partition - b.partition).map(({ low, high }) => [Number(low), Number(high)]);
  }
}
