// A topic on a one-node broker that holds the start of an input, and can be given more of it.
import { once } from 'node:events';
import { statfsSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { setTimeout as pause } from 'node:timers/promises';
import { run } from '../../test/services/run.js';
import { createTopic, deleteRecords, uniqueName, withAdmin } from '../../test/support/kafka.js';
import { BATCH, PARTITIONS, STEP, type Input } from './inputs.js';
import { recordBatch } from './record-batches.js';

const CONFIG = { 'retention.ms': -1, 'segment.bytes': 2 ** 27, 'file.delete.delay.ms': 0 };
const IN_FLIGHT = 8;
const SPARE_DISK = 2 ** 31;

function int(bytes: 2 | 4, value: number) {
  const buffer = Buffer.alloc(bytes);
  buffer.writeIntBE(value, 0, bytes);
  return buffer;
}

/** The broker takes a while to free the disk of a topic that has been deleted. */
async function roomFor(bytes: number) {
  for (let waited = 0; waited < 60; waited++) {
    const { bavail, bsize } = statfsSync(tmpdir());
    if (bytes + SPARE_DISK < bavail * bsize) return;
    await pause(1000);
  }
  throw new Error(`${tmpdir()} has no room for ${Math.ceil(bytes / 1e9)} GB. Set TMPDIR to a larger disk.`);
}

export class Topic {
  /** How many records have been sent. */
  records = 0;
  #unanswered = 0;
  #received = Buffer.alloc(0);

  private constructor(
    readonly broker: string,
    readonly name: string,
    readonly input: Input,
    private readonly socket: Socket,
  ) {
    socket.on('data', (chunk) => this.#receive(chunk));
    // `#answered` reports it.
    socket.on('error', () => {});
  }

  static async create(broker: string, input: Input, records = 0): Promise<Topic> {
    const name = await createTopic(broker, { name: uniqueName(input.name), partitions: PARTITIONS, config: CONFIG });
    const [host, port] = broker.split(':');
    const topic = new Topic(broker, name, input, connect({ host, port: Number(port), noDelay: true }));
    await topic.fillTo(records);
    await topic.settle();
    return topic;
  }

  /** Appends records until there are this many. */
  async fillTo(records: number): Promise<void> {
    await roomFor((records - this.records) * this.input.bytesEach);
    while (this.records < records) {
      this.#send();
      await this.#answered(IN_FLIGHT);
    }
    await this.#answered(0);
  }

  /** Waits for the disk, so that writing the input does not compete with a run or slow its checkpoints. */
  async settle(): Promise<void> {
    await run('sync', ['--file-system', tmpdir()]);
  }

  /** Frees the disk that the first records take. */
  async dropBefore(records: number): Promise<void> {
    for (let partition = 0; partition < PARTITIONS; partition++) {
      await deleteRecords(this.broker, this.name, Math.floor(records / PARTITIONS), partition);
    }
  }

  async delete(): Promise<void> {
    this.socket.destroy();
    await withAdmin(this.broker, (admin) => admin.deleteTopics({ topics: [this.name], timeout: 30_000 }));
  }

  /** One step, as a Produce request of version 3. */
  #send() {
    const header = [int(2, 0), int(2, 3), int(4, 0), int(2, -1)];
    const noTransactionOneAck = [int(2, -1), int(2, 1), int(4, 30_000)];
    const topic = [int(4, 1), int(2, this.name.length), Buffer.from(this.name), int(4, PARTITIONS)];
    const parts: Buffer[] = [...header, ...noTransactionOneAck, ...topic];
    for (let partition = 0; partition < PARTITIONS; partition++) {
      const batch = recordBatch(this.input, this.records + partition * BATCH);
      parts.push(int(4, partition), int(4, batch.length), batch);
    }
    const length = parts.reduce((sum, part) => sum + part.length, 0);
    this.socket.cork();
    for (const part of [int(4, length), ...parts]) this.socket.write(part);
    this.socket.uncork();
    this.records += STEP;
    this.#unanswered++;
  }

  #receive(chunk: Buffer) {
    let bytes = Buffer.concat([this.#received, chunk]);
    while (bytes.length >= 4 && bytes.length >= 4 + bytes.readInt32BE()) {
      for (let partition = 0; partition < PARTITIONS; partition++) {
        // After the length, the request's id and the topic, each partition has 22 bytes.
        const code = bytes.readInt16BE(22 + this.name.length + 22 * partition);
        if (code !== 0) this.socket.destroy(new Error(`The broker refused records with error code ${code}.`));
      }
      this.#unanswered--;
      bytes = bytes.subarray(4 + bytes.readInt32BE());
    }
    this.#received = bytes;
  }

  async #answered(allBut: number) {
    while (this.#unanswered > allBut && !this.socket.destroyed) {
      await once(this.socket, 'data', { signal: AbortSignal.timeout(60_000) });
    }
    if (this.socket.destroyed) throw this.socket.errored ?? new Error('The broker closed the connection.');
  }
}

/** Runs `work` with a new topic, and then deletes the topic. */
export async function withTopic<T>(
  broker: string,
  input: Input,
  records: number,
  work: (topic: Topic) => Promise<T>,
): Promise<T> {
  const topic = await Topic.create(broker, input, records);
  try {
    return await work(topic);
  } finally {
    await topic.delete();
  }
}
