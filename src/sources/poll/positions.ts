// What a user's `poll` may say about where it is. A wrong position reads records twice or never, and nothing else would show it.
import { describe } from '../../common/describe.js';
import { messageOf, MicroBatchError } from '../../common/errors.js';
import { encodeValue, roundTrip } from '../../state/codec.js';
import type { PollResult } from './options.js';

/** A position as a checkpoint would give it back, and out of reach of code that changes the original. */
export function copyOf<P>(position: P): P {
  try {
    return roundTrip(position);
  } catch (cause) {
    const problem = `the position ${describe(position)} has to be plain data, but ${messageOf(cause)}`;
    throw new MicroBatchError('UNSAVABLE_VALUE', problem, { cause });
  }
}

export function isSame(a: unknown, b: unknown): boolean {
  const [first, second] = [encodeValue(a), encodeValue(b)];
  return first.length === second.length && first.every((byte, n) => byte === second[n]);
}

const refuse = (problem: string) => new MicroBatchError('USER_CODE', problem);

/**
 * The position after a poll from `from`.
 * @param saved A later run would go on from it, even after the end.
 */
export function positionAfter<P>(from: P, result: PollResult<unknown, P>, saved: boolean): P {
  if (!Array.isArray(result?.records)) {
    throw refuse(`poll gave ${describe(result)}. Return { records, position }, with the records in an array.`);
  }
  const { records, position, end } = result;
  // These come of asking an empty page for its last id or its highest, or a last page for its next.
  const isNone =
    position === undefined ||
    (position === null && (from !== null || records.length === 0)) ||
    (typeof position === 'number' && !Number.isFinite(position));
  if (!isNone) return copyOf(position);
  if (records.length === 0 || (end && !saved) || (position === undefined && from === undefined)) return from;
  throw refuse(
    `poll gave records with the position ${describe(position)}, from which it could not go on. Return the position after the last record.`,
  );
}
