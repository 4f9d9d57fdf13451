// How far event time has come in one source partition. A timestamp that is far ahead of the others is a jump: it may
// be a real gap in the stream or a broken clock, and only the records after it can tell which.
import { joined, type Stretch, type Timestamps } from './timestamps.js';

/** Part of the checkpoint format. */
export interface Track {
  /** The highest timestamp that is believed. */
  latest: number;
  /** How much batch time has passed in which the partition was caught up and gave no record. */
  quiet: number;
  /** For a periodic source that has given records: the longest that it has lately been quiet, before it gave more. */
  pause?: number;
  /** It was behind at the last tick. */
  behind: boolean;
  /** Its records reach the operator with their origin still on them. */
  direct: boolean;
  /** The source has given records. */
  fed?: true;
  /** It comes through a shuffle. */
  shuffled?: true;
  /** While its records come in no order: how far it had come before. */
  held?: number;
  /** How many distinct timestamps close to each other, 0 to 2, the jump in doubt has. */
  witnesses: number;
  /** Where the jump landed. */
  low: number;
  /** How far it has got since. */
  high: number;
  /** How far a lower jump has got, which is in doubt too. */
  floor: number;
}

export const newTrack = (): Track => ({
  latest: -Infinity,
  quiet: 0,
  behind: false,
  direct: false,
  witnesses: 0,
  low: -Infinity,
  high: -Infinity,
  floor: -Infinity,
});

/** The time before which it is not expected to give more records, lateness apart. */
export const boundOf = ({ held, latest }: Track): number => held ?? latest;

/** What holds for one batch. */
export interface JumpRules {
  /** A longer step is a jump. */
  readonly loneJump: number;
  /** The stream may go on in jumps of up to this. It is `loneJump` or more. */
  readonly maxJump: number;
  /**
   * In a partition that has caught up, such a jump needs no second record if it lands by this time. Even if it is
   * wrong, it cannot take the watermark far past the records that are yet to be sent.
   */
  readonly harmless: number;
  /** No jump that landed after this is believed, unless another follows it. */
  readonly ceiling: number;
  /** The share of a batch that has to be exceeded by the records that have made a jump. */
  readonly majority: number;
}

/** Moves a track on by one batch. */
export function follow(track: Track, seen: Timestamps, behind: boolean, rules: JumpRules): void {
  const { loneJump, maxJump, harmless, ceiling, majority } = rules;
  const { near, farAhead } = seen;
  const before = { ...track };

  // 1. Jumps from earlier batches stay in doubt, unless the stream goes on below them.
  const goesOn = near >= track.latest - maxJump && near > -Infinity;
  const earlier = goesOn
    ? []
    : doubted(track).filter(({ low }) => farAhead.every(({ high }) => high >= low - loneJump));
  const jumps = joined([...earlier, ...farAhead], loneJump);

  // 2. What can be reached in small steps is no jump.
  track.latest = Math.max(track.latest, near);
  if (jumps[0]?.low - track.latest <= loneJump) track.latest = Math.max(track.latest, jumps.shift()!.high);

  // 3. Believe the highest jump that most records have made, or that goes on while the rest stand still.
  // A broken clock jumps once, and a stream that outruns the clock again and again.
  const [reach] = joined([{ low: track.latest, high: track.latest, count: 0 }, ...jumps], maxJump);
  const ifFollowed = Math.max(ceiling + maxJump - loneJump, reach.high);
  const records = earlier.reduce((sum, { count }) => sum + count, seen.count);
  let beyond = 0;
  for (let n = jumps.length - 1; n >= 0; n--) {
    const { low, high, count } = jumps[n];
    beyond += count;
    // Equal timestamps are often copies of one record.
    const madeByMost = beyond > majority * records && low < jumps.at(-1)!.high;
    const outlasts =
      near <= before.latest && before.witnesses > 0 && low - before.high <= loneJump && high > before.high;
    if (low > (n < jumps.length - 1 ? ifFollowed : ceiling) || !(madeByMost || outlasts)) continue;
    track.latest = high;
    jumps.splice(0, n + 1);
    break;
  }

  // 4. Believe those that can do no harm.
  while (!behind && jumps[0]?.low <= Math.min(harmless, track.latest + maxJump))
    track.latest = Math.max(track.latest, jumps.shift()!.high);

  // 5. The rest are in doubt.
  const top = jumps.pop();
  track.witnesses = top ? (top.low < top.high ? 2 : 1) : 0;
  track.low = top?.low ?? -Infinity;
  track.high = top?.high ?? -Infinity;
  track.floor = jumps.filter(({ low }) => low <= ifFollowed).at(-1)?.high ?? -Infinity;
}

function doubted({ witnesses, low, high, floor, latest }: Track): Stretch[] {
  if (witnesses === 0) return [];
  return [...(floor > latest ? [{ low: floor, high: floor, count: 1 }] : []), { low, high, count: witnesses }];
}

/** Believes the jumps in doubt that landed up to `limit`, with no further record to bear them out. */
export function settle(track: Track, limit: number): void {
  for (const { low, high } of doubted(track)) if (low <= limit) track.latest = Math.max(track.latest, high);
  if (track.low <= limit) track.witnesses = 0;
}
