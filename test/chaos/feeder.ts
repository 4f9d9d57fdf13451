import { setTimeout as pause } from 'node:timers/promises';
import kafkajs from 'kafkajs';
import type { Fleet } from './fleet.js';
import { closingRecord, recordAt } from './model.js';
import { PARTITIONS } from './protocol.js';
import type { Rig } from './rig.js';

const BATCHES_AHEAD = 8;

/** Keeps each partition a few batches ahead of the job, so that no fault finds it idle. */
export class Feeder {
  /** How many records each partition has. */
  readonly counts: number[] = Array(PARTITIONS).fill(0);
  #client;
  #producer;
  #feeding: Promise<void> | undefined;
  #wanted = false;

  constructor(
    { sasl: { address, username, password } }: Rig['servers']['kafka'],
    private readonly fleet: Fleet,
    private readonly input: { topic: string; seed: number; batchSize: number },
  ) {
    // The broker's SASL listener is not behind the proxy.
    this.#client = new kafkajs.Kafka({
      brokers: [address],
      sasl: { mechanism: 'plain', username, password },
      logLevel: kafkajs.logLevel.NOTHING,
      connectionTimeout: 30_000,
      retry: { retries: 100, initialRetryTime: 50, maxRetryTime: 300 },
    });
  }

  start() {
    this.#wanted = true;
    this.#feeding = this.#connected(async () => {
      const { seed, batchSize } = this.input;
      for (; this.#wanted; await pause(50)) {
        for (const [partition, { offset }] of this.fleet.positions.entries()) {
          const from = this.counts[partition];
          if (from - offset >= BATCHES_AHEAD * batchSize) continue;
          const records = Array.from({ length: 2 * batchSize }, (_, n) => recordAt(seed, partition, from + n));
          await this.#append(partition, records);
          this.counts[partition] += records.length;
        }
      }
    }).catch((error) => this.fleet.fail(error));
  }

  async stop() {
    this.#wanted = false;
    await this.#feeding;
  }

  async finish() {
    await this.stop();
    await this.#connected(async () => {
      for (const partition of this.counts.keys()) await this.#append(partition, [closingRecord(this.counts)]);
    });
  }

  async #connected(work: () => Promise<void>) {
    // A producer that is used again can take the end of its last socket for the end of its new one.
    this.#producer = this.#client.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
    await this.#producer.connect();
    await work().finally(() => this.#producer.disconnect());
  }

  async #append(partition: number, records) {
    const messages = records.map(({ key, ...value }) => ({ partition, key, value: JSON.stringify(value) }));
    const [{ baseOffset }] = await this.#producer.send({ topic: this.input.topic, messages });
    if (Number(baseOffset) !== this.counts[partition]) {
      throw new Error(`The input is not what was fed: record ${this.counts[partition]} is at offset ${baseOffset}.`);
    }
  }
}
