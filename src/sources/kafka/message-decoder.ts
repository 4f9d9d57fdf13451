import { isUtf8 } from 'node:buffer';
import { RegistryFailure, type Reading } from '../../clients/avro/wire-format.js';
import type { Notices } from '../../clients/kafka/notices.js';
import type { RecordCursor } from '../../clients/kafka/record-cursor.js';
import type { RecordSpan } from '../../clients/kafka/record-span.js';
import { MicroBatchError, messageOf } from '../../common/errors.js';
import { isPromiseLike } from '../../common/kinds.js';
import { type FieldReader, fieldReader, mayWait, type Read } from './field-readers.js';
import { cells, tape } from './json/tape.js';
import type { KafkaDeadLetter, KafkaDecoder, KafkaMessage, KafkaPosition } from './message.js';
import { plainClass } from './plain-class.js';
import { SpanWalk } from './span-walk.js';

export type Message = KafkaMessage<unknown, unknown, unknown>;

export interface DecoderSettings {
  readonly operator: string;
  readonly key: KafkaDecoder;
  readonly value: KafkaDecoder;
  readonly headers: 'string' | 'raw';
  /** A message with no key cannot be decoded. */
  readonly needsKey?: boolean;
}

/** A chunk whose messages are known to decode. */
export interface CheckedChunk {
  /** Two for each message: what reads its key and its value, or else the message itself and nothing. */
  readonly parts: (Read | Message | undefined)[];
  readonly notes: Int32Array;
  /** About how many bytes it takes to keep. */
  readonly size: number;
}

/** Few enough that the messages of a chunk are garbage before the young generation fills. */
const CHUNK = 256;
/** A checked chunk ends at this many cells of the tape, so that the next message has room there. */
const CHUNK_NOTES = cells.length / 8;
const REGISTRY_WARNINGS = 30_000;
const NO_HEADERS = { string: Object.freeze({}), raw: Object.freeze([]) };

/** About what a message takes as objects, for each of its bytes and for itself. */
const DECODED = { perByte: 3, fixed: 150 };

const PlainMessage = plainClass(function (
  this: { -readonly [K in keyof Message]: Message[K] },
  cursor: RecordCursor,
  key: unknown,
  value: unknown,
  headers: unknown,
) {
  this.key = key;
  this.value = value;
  this.headers = headers;
  this.topic = cursor.batch.source.topic;
  this.partition = cursor.batch.source.partition;
  this.offset = cursor.offset;
  this.timestamp = cursor.timestamp;
});

const rawHeaders = (cursor: RecordCursor) => cursor.headers((start, length) => cursor.copy(start, length));

/** Turns fetched records into messages. */
export class MessageDecoder {
  /** A decoder may wait, so `chunks` cannot be used. */
  readonly waits: boolean;
  /** Both decoders can tell whether a message decodes without keeping it, so `check` can be used. */
  readonly checks: boolean;
  private readonly key: FieldReader;
  private readonly value: FieldReader;

  constructor(
    private readonly settings: DecoderSettings,
    private readonly notices: Pick<Notices, 'warn' | 'waitFor'>,
    signal: AbortSignal,
  ) {
    const reading: Reading = {
      signal,
      warn: (message) => notices.warn('registry', message, REGISTRY_WARNINGS),
      waitFor: (describe) => notices.waitFor(describe),
    };
    this.key = fieldReader(settings.key, this.rounded('key'), reading);
    this.value = fieldReader(settings.value, this.rounded('value'), reading);
    this.waits = [settings.key, settings.value].some(mayWait);
    this.checks = this.key.check !== undefined && this.value.check !== undefined;
  }

  /** Decodes as it is read, and throws at a message that cannot be decoded. */
  *chunks(slices: readonly RecordSpan[], skip?: ReadonlySet<number>): Iterable<Message[]> {
    const walk = new SpanWalk(slices, skip);
    for (let chunk; (chunk = this.nextChunk(walk)).length > 0;) yield chunk;
  }

  /** Adds the dead letters to `dead`, and notes what saves `build` from doing that work again for the other messages. */
  *check(slices: readonly RecordSpan[], dead: KafkaDeadLetter[]): Iterable<CheckedChunk> {
    const walk = new SpanWalk(slices);
    for (let chunk; (chunk = this.checkChunk(walk, dead)).parts.length > 0;) yield chunk;
  }

  /** The same as `chunks`, for records that have been checked. `skip` has the offsets of their dead letters. */
  *build(
    slices: readonly RecordSpan[],
    skip: ReadonlySet<number> | undefined,
    checked: readonly CheckedChunk[],
  ): Iterable<Message[]> {
    const walk = new SpanWalk(slices, skip);
    for (const chunk of checked) yield this.buildChunk(walk, chunk);
  }

  /** Decodes everything now but the offsets in `skip`, with up to a chunk of calls to the decoders under way at once. */
  async all(
    slices: readonly RecordSpan[],
    skip?: ReadonlySet<number>,
  ): Promise<{ messages: Message[]; dead: KafkaDeadLetter[] }> {
    const messages: Message[] = [];
    const dead: KafkaDeadLetter[] = [];
    let chunk: (Message | KafkaDeadLetter | Promise<Message | KafkaDeadLetter>)[] = [];
    const settle = async () => {
      for (const result of (chunk.some(isPromiseLike) ? await Promise.all(chunk) : chunk) as Message[]) {
        if ('error' in result) dead.push(result as KafkaDeadLetter);
        else messages.push(result);
      }
      chunk = [];
    };
    for (let walk = new SpanWalk(slices, skip), cursor; (cursor = walk.next());) {
      if (chunk.push(this.attempt(cursor)) === CHUNK) await settle();
    }
    await settle();
    return { messages, dead };
  }

  private nextChunk(walk: SpanWalk): Message[] {
    const chunk: Message[] = [];
    for (let cursor; chunk.length < CHUNK && (cursor = walk.next());) {
      const message = this.read(cursor);
      if (!this.checks) this.refusePromises(message);
      chunk.push(message);
    }
    return chunk;
  }

  private checkChunk(walk: SpanWalk, dead: KafkaDeadLetter[]): CheckedChunk {
    const parts: CheckedChunk['parts'] = [];
    let decoded = 0;
    tape.at = 0;
    for (let cursor; parts.length < 2 * CHUNK && tape.at < CHUNK_NOTES && (cursor = walk.next());) {
      const { keyStart, keyLength, valueStart, valueLength } = cursor;
      const mark = tape.at;
      const key = keyLength < 0 ? this.key.read : this.key.check!(cursor, keyStart, keyLength);
      const value = valueLength < 0 ? this.value.read : this.value.check!(cursor, valueStart, valueLength);
      if (key && value) {
        parts.push(key, value);
        continue;
      }
      tape.at = mark;
      const result = this.attempt(cursor) as Message | KafkaDeadLetter;
      if ('error' in result) dead.push(result);
      else parts.push(result, undefined);
      decoded += DECODED.fixed + DECODED.perByte * (keyLength + valueLength);
    }
    const notes = cells.slice(0, tape.at);
    tape.at = 0;
    return { parts, notes, size: notes.byteLength + 8 * parts.length + decoded };
  }

  private buildChunk(walk: SpanWalk, { parts, notes }: CheckedChunk): Message[] {
    const chunk: Message[] = [];
    cells.set(notes);
    tape.at = 0;
    for (let n = 0; n < parts.length; n += 2) {
      const cursor = walk.next()!;
      const first = parts[n]!;
      chunk.push(typeof first === 'function' ? this.read(cursor, first, parts[n + 1] as Read) : first);
    }
    tape.at = 0;
    return chunk;
  }

  private read(cursor: RecordCursor, readKey = this.key.read, readValue = this.value.read): Message {
    let key: unknown = null;
    let part = 'key';
    try {
      if (cursor.keyLength >= 0) key = readKey(cursor, cursor.keyStart, cursor.keyLength);
      else if (this.settings.needsKey) throw new Error('it has none');
      part = 'value';
      const value = cursor.valueLength < 0 ? null : readValue(cursor, cursor.valueStart, cursor.valueLength);
      const headers = cursor.headerCount === 0 ? NO_HEADERS[this.settings.headers] : this.headers(cursor);
      return new PlainMessage(cursor, key, value, headers);
    } catch (error) {
      ignore(key);
      throw this.failure(part, { ...cursor.batch.source, offset: cursor.offset }, error);
    }
  }

  private headers(cursor: RecordCursor): unknown {
    if (this.settings.headers === 'raw') return rawHeaders(cursor);
    const text = (start: number, length: number) => {
      if (length < 0) return null;
      const value = cursor.bytes.toString('utf8', start, start + length);
      if (value.includes('\uFFFD') && !isUtf8(cursor.bytes.subarray(start, start + length))) {
        const problem = "has a header that is not UTF-8, and as text it loses bytes. To keep them, set headers: 'raw'.";
        this.warnOf('headers', cursor, problem);
      }
      return value;
    };
    const headers = Object.fromEntries(cursor.headers(text));
    if (cursor.headerCount > 1 && Object.keys(headers).length < cursor.headerCount) {
      this.warnOf(
        'repeats',
        cursor,
        "has several headers of one name, and only the last is kept. To keep all, set headers: 'raw'.",
      );
    }
    return headers;
  }

  private rounded(part: string) {
    return (cursor: RecordCursor, digits: string) => {
      const advice = `To keep such numbers exact, set ${part}: jsonOf({ bigIntegers: 'bigint' }), or 'string'.`;
      this.warnOf(
        `rounded ${part}`,
        cursor,
        `has the integer ${digits.slice(0, 40)} in its ${part}, which is rounded. ${advice}`,
      );
    };
  }

  private warnOf(kind: string, { batch: { source }, offset }: RecordCursor, problem: string): void {
    const where = `topic '${source.topic}' partition ${source.partition} offset ${offset}`;
    this.notices.warn(`${kind} ${source.topic}`, `the message at ${where} ${problem}`);
  }

  private attempt(cursor: RecordCursor): Message | KafkaDeadLetter | Promise<Message | KafkaDeadLetter> {
    let message: Message;
    try {
      message = this.read(cursor);
    } catch (error) {
      return { ...undecoded(cursor), error: error as MicroBatchError };
    }
    if (!isPromiseLike(message.key) && !isPromiseLike(message.value)) return message;
    const original = undecoded(cursor);
    const settled = (part: 'key' | 'value') =>
      Promise.resolve(message[part]).catch((error: unknown) => {
        throw error instanceof RegistryFailure ? error : this.failure(part, message, error);
      });
    return Promise.all([settled('key'), settled('value')]).then(
      ([key, value]) => ({ ...message, key, value }),
      (error: MicroBatchError) => (error instanceof RegistryFailure ? Promise.reject(error) : { ...original, error }),
    );
  }

  private refusePromises({ key, value }: Message): void {
    if (!isPromiseLike(key) && !isPromiseLike(value)) return;
    [key, value].forEach(ignore);
    throw new MicroBatchError(
      'INVALID_OPTION',
      `${this.settings.operator}: the ${isPromiseLike(key) ? 'key' : 'value'} decoder returned a promise, but is not ` +
        'declared async. Write it as async (bytes) => …, so that messages are decoded before their batch starts.',
    );
  }

  private failure(part: string, { topic, partition, offset }: KafkaPosition, cause: unknown): MicroBatchError {
    return new MicroBatchError(
      'DECODE_FAILED',
      `${this.settings.operator}: cannot decode the ${part} at topic '${topic}' partition ${partition} offset ` +
        `${offset}: ${messageOf(cause)}. Change the ${part} option, or set deadLetter to put such messages aside.`,
      { cause },
    );
  }
}

/** Keeps a promise that nobody will wait for from ending the process. */
function ignore(value: unknown): void {
  if (isPromiseLike(value)) value.then(undefined, () => {});
}

function undecoded(cursor: RecordCursor): Omit<KafkaDeadLetter, 'error'> {
  const { topic, partition } = cursor.batch.source;
  const key = cursor.copy(cursor.keyStart, cursor.keyLength);
  const value = cursor.copy(cursor.valueStart, cursor.valueLength);
  return {
    key,
    value,
    headers: rawHeaders(cursor),
    topic,
    partition,
    offset: cursor.offset,
    timestamp: cursor.timestamp,
  };
}
