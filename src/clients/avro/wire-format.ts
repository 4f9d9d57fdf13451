// The Confluent wire format: a zero byte, the id of a schema in four bytes, and the value in Avro's binary encoding.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, MicroBatchError } from '../../common/errors.js';
import { abortable, RetryPolicy, type RetryLimits } from '../database/retry.js';
import { parseJson } from '../formats/big-integers.js';
import { Input } from './input.js';
import type { Registered, Registry } from './registry.js';
import { resolve, type Read } from './resolve.js';
import { parseSchema, type Type } from './schema.js';
import type { BigInteger } from './values.js';

const HEADER = 5;
/** A registry's nodes learn of a new schema one by one, and its first message may come sooner. */
const PAUSES_FOR_NEW_ID = [100, 400, 1500];
/** After such a wait has been in vain, so that messages with garbage for ids cannot slow a job by much. */
const NO_PAUSES_FOR = 60_000;

/** Whoever is decoding: a source, as a rule. */
export interface Reading {
  readonly signal: AbortSignal;
  warn(message: string): void;
  /** Notes a wait, until the function returned is called. */
  waitFor(describe: () => string): () => void;
}

/** The registry could not be asked. That says nothing against the message, which must not become a dead letter. */
export class RegistryFailure extends MicroBatchError {}

export const schemaFromText = (text: string, names?: Map<string, Type>): Type =>
  parseSchema(parseJson(text, BigInt), names);

/** Decodes messages, and remembers each schema that it has fetched. The tasks of a partitioned job share one. */
export class AvroMessages {
  private readonly readers = new Map<number, Read>();
  private readonly fetches = new Map<number, { done: Promise<Read>; waiting: Set<Reading>; cancel(): void }>();
  private readonly policy: RetryPolicy;
  private pausesFrom = 0;

  constructor(
    private readonly registry: Registry,
    limits: RetryLimits,
    private readonly wanted: Type | undefined,
    private readonly bigInteger: BigInteger,
  ) {
    this.policy = new RetryPolicy(limits);
  }

  /** Gives a Promise only if the message's schema has yet to be fetched. */
  decode(bytes: Buffer, start: number, end: number, reading: Reading): unknown {
    if (end - start < HEADER || bytes[start] !== 0)
      throw new Error('it does not start with a zero byte and the id of a schema, as Avro for a registry does');
    const id = bytes.readInt32BE(start + 1);
    const input = new Input(bytes, start + HEADER, end);
    const read = this.readers.get(id);
    return read ? readWhole(read, input) : this.waitFor(id, reading).then((read) => readWhole(read, input));
  }

  /** All who need a schema wait for one fetch, which ends when the last of them has gone. */
  private async waitFor(id: number, reading: Reading): Promise<Read> {
    const { done, waiting, cancel } = this.fetches.get(id) ?? this.fetch(id);
    const stopWaiting = reading.waitFor(() => `schema ${id} from ${this.registry.description}`);
    waiting.add(reading);
    try {
      return await abortable(reading.signal, () => done);
    } catch (cause) {
      const code = cause instanceof MicroBatchError ? cause.code : 'SOURCE_FAILED';
      throw new RegistryFailure(code, `avroOf: ${messageOf(cause)}`, { cause });
    } finally {
      stopWaiting();
      if (waiting.delete(reading) && waiting.size === 0) cancel();
    }
  }

  private fetch(id: number) {
    const unwanted = new AbortController();
    const waiting = new Set<Reading>();
    const onRetry = (error: unknown, next: string) => [...waiting][0]?.warn(`${messageOf(error)}. ${next}`);
    const ask = () => this.policy.run(() => this.registry.schema(id, unwanted.signal), unwanted.signal, onRetry);
    const done = this.insist(ask, unwanted.signal).then((registered) => {
      const read = this.readerOf(id, registered);
      // An id that is unknown now may be given out later.
      if (registered) this.readers.set(id, read);
      return read;
    });
    done.catch(() => {});
    const fetching = { done, waiting, cancel: () => (this.fetches.delete(id), unwanted.abort()) };
    this.fetches.set(id, fetching);
    return fetching;
  }

  private async insist(ask: () => Promise<Registered | undefined>, signal: AbortSignal) {
    let registered = await ask();
    if (registered || performance.now() < this.pausesFrom) return registered;
    for (const pause of PAUSES_FOR_NEW_ID) {
      await sleep(pause, undefined, { signal });
      if ((registered = await ask())) return registered;
    }
    this.pausesFrom = performance.now() + NO_PAUSES_FOR;
    return undefined;
  }

  /** A schema that is of no use fails each message that has it. */
  private readerOf(id: number, registered: Registered | undefined): Read {
    try {
      if (!registered) throw new Error(`${this.registry.description} does not have it`);
      if (registered.format !== 'AVRO') throw new Error(`it is ${registered.format}, and not Avro`);
      const names = new Map<string, Type>();
      const written = registered.texts.map((text) => schemaFromText(text, names)).at(-1)!;
      const read = resolve(written, this.wanted ?? written, this.bigInteger);
      // Confluent's serializer writes a value that is just bytes as it is, with no length.
      return written.kind === 'bytes' ? (input) => read(input.withoutLengths()) : read;
    } catch (cause) {
      return () => {
        throw new Error(`it needs schema ${id}, but ${messageOf(cause)}`, { cause });
      };
    }
  }
}

function readWhole(read: Read, input: Input): unknown {
  const value = read(input);
  if (input.left > 0) throw new Error(`it has ${input.left} bytes more than its schema describes`);
  return value;
}
