import type { OffsetRange } from './types.js';

/** Whatever makes the ticks of a stream: a job, or `microBatch`. */
export interface Timeline {
  /** Asks for a tick at `time` even if an outage makes the clock skip ahead. The request lasts until the next tick. */
  wakeAt(time: number): void;
}

/** When records reached a source partition that keeps them waiting, in batch time. */
export interface Arrival {
  /** None of the records of this batch had arrived by then. */
  readonly after: number;
  /** Everything that had arrived by then has been read, with this batch. */
  readonly readUpTo: number;
  /** All the records of this batch had arrived by then. */
  readonly arrivedBy: number;
}

/** How one source partition stood when a batch was planned. It is logged with the plan, so a replay sees the same. */
export interface InputStatus {
  /** Matches `Partition.origin`. */
  readonly origin: string;
  /** The source holds more records than this batch took. */
  readonly behind: boolean;
  /** Records still to come may be as old as any so far, so event time does not follow this batch. */
  readonly unordered?: true;
  /** Its records come in deliveries, each with those of the time since the last. So its pauses are no idleness. */
  readonly periodic?: true;
  /** From a source that knows its backlog. */
  readonly arrival?: Arrival;
  /** Set by an operator that stands in for its sources: nothing that it emits later has an event time before this. */
  readonly watermark?: number;
  /** It has come through a shuffle, from this task, so only some of its records come here. */
  readonly sender?: number;
  /** Its records come through several tasks, and so overtake each other. Only `reached` says how far it has come. */
  readonly scattered?: true;
  /** The highest timestamp among all that it has sent to any task, by `progressKey`. Our share of those has come. */
  readonly reached?: Readonly<Record<string, number>>;
  /** It may have records on their way, so this batch does not count towards its being idle. */
  readonly uncertain?: true;
  /** It stands for origins that have not been heard from at all. The watermark waits for them. */
  readonly unheard?: true;
  /** Its records may be among those of the batch that have no origin. */
  readonly fed?: true;
}

/** Names what one operator has seen of one origin. */
export const progressKey = (origin: string, operator: string): string => `${origin}\n${operator}`;

/** What the sources say of a batch. It lasts through every step, so that time follows the input and not the code. */
export interface Provenance {
  /** The source partitions upstream, or the event-time operator that stands in for them. */
  readonly inputs: readonly InputStatus[];
  /** The origins that gave this tick any records. */
  readonly fed: readonly string[];
  /** A source has records waiting, and cannot say since when. */
  readonly lagging: boolean;
  /** A source that has not ended had no share in this tick, so nothing is known of it. */
  readonly unread: boolean;
  /** For each source partition, when its records arrived, if it can say. */
  readonly arrivals: readonly (Arrival | undefined)[];
}

export const NO_SOURCES: Provenance = { inputs: [], fed: [], lagging: false, unread: false, arrivals: [] };

/**
 * Why a tick runs. Only a `'read'` tick takes records from the sources. The others are for windows: a `'missed'` one
 * lies in an outage, and the `'ending'` one follows the end of the input.
 */
export type TickKind = 'read' | 'missed' | 'ending';

/**
 * What a batch can be on each kind of tick.
 *
 * | `holds`     | The batch is                                                       | It is read by            |
 * | ----------- | ------------------------------------------------------------------ | ------------------------ |
 * | `'records'` | Due, with any number of records                                    | Everything               |
 * | `'nothing'` | A placeholder, such as a window's between its slides               | Nothing                  |
 * | `'table'`   | A whole table, which joins any slide and never makes a join due    | Everything               |
 * | `'repeat'`  | A last window with nothing new, kept for the other side of a join  | Stateless steps, a join  |
 */
export type Phase =
  | { readonly tick: 'read' | 'missed'; readonly holds: 'records' | 'nothing' | 'table' }
  | { readonly tick: 'ending'; readonly holds: 'records' | 'nothing' | 'table' | 'repeat' };

/** All that a batch carries besides its records. Operators hand it on unchanged unless they change time itself. */
export type Meta = Phase &
  Provenance & {
    readonly id: number;
    readonly time: number;
    readonly offsetRanges: readonly OffsetRange[];
    /** The time between ticks. A batch from `Batch.of` has none. */
    readonly interval?: number;
    /** The time between due batches: the interval, or the slide of the last window. With none, it fits any. */
    readonly slide?: number;
    readonly timeline?: Timeline;
    /** The operator upstream some of whose records, in this batch, replace ones that it emitted before. */
    readonly revisedBy?: string;
    /** Its records depend on a table or on the answers to calls, which a replay may get differently. */
    readonly unrepeatable?: boolean;
    /** It replays a plan without `merges`. A sink may hold some partitions, so tables must leave them as they were. */
    readonly unmerged?: boolean;
    /** Its stream has had its `'ending'` tick, while the job goes on reading what that stream sent to a shuffle. */
    readonly endedEarly?: boolean;
    /** It replays a plan of format 1. A sink may hold it already, so the watermark has to move as it did then. */
    readonly formatOne?: boolean;
    /** Likewise for a plan without `loneJumps`. */
    readonly wideJumps?: boolean;
    /** An operator that needs a job had this batch, and could not see one. It was subscribed to at this `moment`. */
    readonly outsideJob?: { readonly operator: string; readonly since: number };
  };

/** The meta of a tick, before any source has a share in it. */
export function tickMeta(tick: TickKind, id: number, time: number, interval?: number, timeline?: Timeline): Meta {
  const holds = tick === 'read' ? 'records' : 'nothing';
  // The spread is last, since V8 is slow to add fields to an object that starts with one.
  return { tick, holds, id, time, offsetRanges: [], interval, slide: interval, timeline, ...NO_SOURCES };
}

/** The user made the batch, and it is not yet part of any stream's tick. */
export const isHandMade = ({ interval }: Meta): boolean => interval === undefined;

/** A placeholder where a due batch could have been: the stream is running, and has had no records. */
const isQuiet = ({ tick, holds, time, slide = 1 }: Meta): boolean =>
  holds === 'nothing' && tick === 'read' && time % slide === 0;

/** Time passes with it: it is due, or the stream is quiet. */
export const passesTime = (meta: Meta): boolean => meta.holds !== 'nothing' || isQuiet(meta);

/** The meta of records that an operator has made from its state. They are no table, whatever it read. */
export const ownRecords = (meta: Meta): Meta => ({ ...meta, holds: 'records' });

const distinct = <T>(lists: readonly (readonly T[])[]): T[] => [...new Set(lists.flat())];

/** For records that come from several streams. */
export function jointProvenance(all: readonly Provenance[]): Provenance {
  return {
    inputs: distinct(all.map(({ inputs }) => inputs)),
    fed: distinct(all.map(({ fed }) => fed)),
    lagging: all.some(({ lagging }) => lagging),
    unread: all.some(({ unread }) => unread),
    arrivals: distinct(all.map(({ arrivals }) => arrivals)),
  };
}
