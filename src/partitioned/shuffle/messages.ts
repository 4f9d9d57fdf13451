// What a shuffle's topic holds. It is a stored format, which docs/scaling.md describes and a golden test pins.
//
// What one task sends to another in one batch is a delivery: one or more messages, of which the last has a `Closing`.
// A message's key is its header, and its value is pairs, each a key and a value in the format of checkpoints.
import type { InputStatus } from '../../batch/meta.js';
import type { Pair } from '../../batch/types.js';
import { cursorOf, type RecordSpan } from '../../clients/kafka/record-span.js';
import { MicroBatchError } from '../../common/errors.js';
import { decodeValue, encodeValue } from '../../state/codec.js';
import { ValueReader } from '../../state/value-reader.js';

const VERSION = 1;

/** How a task stands, as of the end of a delivery. It sends one to every task whenever that changes. */
export interface Report {
  /** The id of its checkpoint. */
  readonly checkpoint: string;
  /** Records are waiting somewhere before it. */
  readonly behind: boolean;
  /** It has sent all that it will in this run of the group. */
  readonly endedIn?: string | undefined;
  /** For event time: the origins of what it sends. If they are left out, those of its last report stand. */
  readonly inputs?: readonly InputStatus[] | undefined;
  /** For event time: how far it has read its own partition of each topic before the shuffle. */
  readonly read?: readonly (readonly [topic: string, offset: number])[] | undefined;
}

export interface Closing {
  /** An encoded `Report`. */
  readonly report?: Uint8Array;
  /** The other shuffles that carry a delivery of the same batch to the same task. */
  readonly siblings?: readonly string[];
  /** The origins that its pairs with no origin may have. */
  readonly fed?: readonly string[];
  /** How far the sender's operators have seen the origins of the receiver and its listeners come, by `progressKey`. */
  readonly seen?: Readonly<Record<string, number>>;
}

export interface Header {
  /** The group and the name. */
  readonly shuffle: string;
  readonly sender: number;
  /** The time of the sender's batch. */
  readonly time: number;
  /** Its place in the delivery. It makes each key differ, so that a compacted topic loses none. */
  readonly sequence: number;
  /** How many pairs end in it. With none, any bytes that it has are the start of the sender's next message. */
  readonly count: number;
  readonly origin: string | undefined;
  readonly closing: Closing | undefined;
}

export function encodeHeader({ shuffle, sender, time, sequence, count, origin, closing }: Header): Uint8Array {
  return encodeValue([VERSION, shuffle, sender, time, sequence, count, origin, closing]);
}

/** Nothing, if the bytes are not a header at all. */
export function decodeHeader(bytes: Uint8Array): Header | undefined {
  let fields;
  try {
    fields = decodeValue(bytes);
  } catch {
    return undefined;
  }
  if (!Array.isArray(fields) || typeof fields[0] !== 'number' || typeof fields[1] !== 'string') return undefined;
  const [version, shuffle, sender, time, sequence, count, origin, closing] = fields;
  if (version === VERSION) return { shuffle, sender, time, sequence, count, origin, closing };
  throw new MicroBatchError(
    'UNSUPPORTED_VERSION',
    `The shuffle '${shuffle}' has a message of format ${version}, and this release reads ${VERSION}. Upgrade rxjs-microbatch.`,
  );
}

export function* messagesIn(spans: readonly RecordSpan[]) {
  for (const span of spans) {
    for (const cursor = cursorOf(span); cursor.next() && cursor.offset < span.until;) {
      const { offset, bytes, keyStart, keyLength, valueStart, valueLength } = cursor;
      if (offset < span.from) continue;
      const header = decodeHeader(bytes.subarray(keyStart, keyStart + keyLength));
      yield { offset, header, bytes: bytes.subarray(valueStart, valueStart + valueLength) };
    }
  }
}

export function decodePairs(bytes: Uint8Array, count: number): Pair<unknown, unknown>[] {
  const reader = new ValueReader(bytes);
  const pairs = new Array<Pair<unknown, unknown>>(count);
  for (let n = 0; n < count; n++) pairs[n] = [reader.value(), reader.value()];
  if (!reader.done) throw reader.corrupt('bytes follow the last pair');
  return pairs;
}
