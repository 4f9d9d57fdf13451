import type { MicroBatchError } from '../../common/errors.js';

/**
 * Headers by name, as text. Of several with one name the last is kept. That, and bytes that are not UTF-8, get a
 * warning.
 */
export type KafkaHeaders = Readonly<Record<string, string | null>>;

/** Headers as they were written: in order, with repeats, and as bytes. */
export type KafkaRawHeaders = readonly (readonly [name: string, value: Buffer | null])[];

/** A message's place in Kafka. */
export interface KafkaPosition {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
}

/** One record of a Kafka topic, as a plain object. */
export interface KafkaMessage<K = string, V = string, H = KafkaHeaders> extends KafkaPosition {
  /** `null` if it was written with no key. */
  readonly key: K | null;
  /** `null` for a tombstone. */
  readonly value: V | null;
  readonly headers: H;
  /** Epoch milliseconds, from the producer or the broker as the topic is set up. */
  readonly timestamp: number;
}

/** A message that could not be decoded. */
export interface KafkaDeadLetter extends KafkaMessage<Buffer, Buffer, KafkaRawHeaders> {
  /** Says which part failed. Its `cause` is what the decoder threw. */
  readonly error: MicroBatchError;
}

/**
 * How the bytes of a key or a value become a value: as UTF-8 text, as JSON, as they are, or through a function. A
 * function is not called for `null`. One that waits for something must be declared `async`.
 */
export type KafkaDecoder = 'string' | 'json' | 'buffer' | ((bytes: Buffer, position: KafkaPosition) => unknown);

/** `'json'`, with the type that it is taken to hold. */
export type JsonOf<T> = 'json' & { readonly holds: T };

/** The type that a decoder gives. */
export type Decoded<D> = D extends { readonly holds: infer T }
  ? T
  : D extends (...args: never[]) => infer T
    ? Awaited<T>
    : D extends 'string'
      ? string
      : D extends 'buffer'
        ? Buffer
        : unknown;
