import type { InputStatus, Meta } from '../../batch/meta.js';
import type { Cell } from '../state-space.js';
import type { Timestamps } from './timestamps.js';
import { boundOf, newTrack, settle, type JumpRules, type Track } from './track.js';
import { Tracks, type SavedTracks } from './tracks.js';

/** In milliseconds. */
export interface WatermarkRules {
  /** Whose watermark it is. */
  readonly operator: string;
  readonly lateness: number;
  readonly idle: number;
  /** A periodic source is idle no sooner than after so many times its longest pause. */
  readonly pauses: number;
  readonly maxJump: number;
  /** As in `JumpRules`. */
  readonly loneJump: number;
  /** The watermark at which the operator has let go of every record up to this time. */
  horizon(time: number): number;
}

/** Part of the checkpoint format. */
export interface SavedWatermark extends SavedTracks {
  value: number;
  /** The time of the last batch. */
  time: number | undefined;
}

/** Batch times before this, in 2001, are those of a test's clock, and say nothing about timestamps. */
export const REAL_TIME = 1e12;

/** However long `idle` is, nothing waits longer than this for what may never come. */
const PATIENCE = 60_000;

/** A long pause is forgotten once shorter ones have added up to so many times its length. */
const FADE = 10;

/**
 * The event time that every source partition has reached, less the lateness. It depends on nothing but the records,
 * the batch times and what was logged with each batch, so a replay moves it in the same way.
 */
export class Watermark {
  /** Every input is idle, and the watermark has gone as far as it will without more records. */
  resting = false;
  /** When it last moved, it did so without a partition that had given records and was idle. */
  passedIdle = false;
  /** A shuffle has not heard from every task. */
  private unheard: string | undefined;
  private readonly state: SavedWatermark;
  private readonly tracks: Tracks;
  private jumps!: JumpRules;

  constructor(
    private readonly cell: Cell<SavedWatermark>,
    private readonly rules: WatermarkRules,
    streams: number,
  ) {
    const mixed = Array.from({ length: streams }, newTrack);
    this.state = cell.get() ?? { value: -Infinity, time: undefined, tracks: new Map(), mixed };
    this.tracks = new Tracks(this.state, Math.min(rules.idle, PATIENCE));
  }

  get value(): number {
    return this.state.value;
  }

  get mixing(): boolean {
    return this.state.mixing ?? false;
  }

  /** The highest timestamp of an origin that is believed. */
  latestOf(origin: string): number {
    return this.state.tracks.get(origin)?.latest ?? -Infinity;
  }

  /** Starts a batch. */
  begin({ time, formatOne, wideJumps }: Meta): void {
    const { maxJump } = this.rules;
    const loneJump = time < REAL_TIME || wideJumps ? maxJump : this.rules.loneJump;
    const harmless = loneJump < maxJump ? time + loneJump : -Infinity;
    const ceiling = time < REAL_TIME ? Infinity : time + loneJump;
    this.jumps = { loneJump, maxJump, harmless, ceiling, majority: formatOne ? 0 : 0.5 };
  }

  /** Where to add this batch's timestamps of one origin. */
  timestampsOf(stream: number, origin: string | undefined): Timestamps {
    return this.tracks.timestampsOf(stream, origin, this.value, this.jumps);
  }

  /** Ends a batch. One that read no source, in an outage or after the end of the input, does not move the watermark. */
  advance(given: Meta): void {
    this.unheard = given.inputs.find(({ unheard }) => unheard)?.origin;
    const meta = this.unheard ? { ...given, inputs: given.inputs.filter(({ unheard }) => !unheard) } : given;
    const statuses = byOrigin(meta.inputs);
    // 1. How far has each partition come?
    const active = this.tracks.follow(meta, statuses, this.jumps);
    if (meta.tick === 'read') {
      for (const track of this.tracks.followOtherTasks(statuses, this.rules.operator)) active.add(track);
      // 2. Which are worth waiting for?
      this.passTime(meta, statuses, active);
      // 3. The slowest of those decides.
      if (this.unheard) this.resting = false;
      else this.moveTo(this.reached());
      this.tracks.forgetStale(statuses);
    }
    this.tracks.endBatch();
    this.cell.set(this.state);
  }

  /** What keeps it from following the newest records, as the end of a sentence. */
  get obstacle(): string {
    if (this.unheard)
      return `${this.unheard} has not heard from every task. Check that each partition's task is running`;
    const waitedFor = [...this.state.tracks].filter(([, track]) => !this.isIdle(track));
    const [origin, track] = waitedFor.sort(([, a], [, b]) => (boundOf(a) < boundOf(b) ? -1 : 1))[0] ?? [];
    if (track?.held !== undefined && !track.shuffled)
      return `'${origin}' has files waiting, and any of them may hold older records`;
    if (track?.behind && !track.direct && this.mixing) {
      return `'${origin}' is behind, and a step before this one mixes its records with others. Put that step after this one`;
    }
    if (track && track.quiet > 0) return `'${origin}' sends nothing. Lower idle to stop waiting for it`;
    return `most records of ${origin === undefined ? 'the stream' : `'${origin}'`} are far older than the newest. Check its lag and its clocks`;
  }

  /** A timestamp that is further ahead of the batch's time than any jump may be, if a partition has ended on one. */
  disbelieved(): number | undefined {
    const { ceiling } = this.jumps;
    return this.tracks.all.find(({ witnesses, low }) => witnesses > 0 && low > ceiling)?.low;
  }

  private isIdle({ quiet, pause = 0 }: Track): boolean {
    return quiet >= Math.max(this.rules.idle, this.rules.pauses * pause);
  }

  private moveTo(value: number): void {
    if (!(value > this.state.value)) return;
    this.state.value = value;
    this.passedIdle = this.tracks.all.some((track) => track.latest > -Infinity && this.isIdle(track));
  }

  private passTime({ time, slide, unread }: Meta, statuses: Map<string, InputStatus>, active: Set<Track>): void {
    const { state, rules } = this;
    // However long an outage was, it counts as one batch: nobody was listening.
    const elapsed = Math.min(state.time === undefined ? (slide ?? 0) : time - state.time, slide ?? Infinity);
    state.time = time;
    const { highest, mixed } = this.tracks;
    const { loneJump, maxJump, ceiling } = this.jumps;
    const update = (track: Track, behind: boolean, uncertain = false) => {
      const quiet = !behind && !track.behind && !active.has(track);
      if (!quiet && track.pause !== undefined) track.pause = Math.max(track.pause - track.quiet / FADE, track.quiet);
      track.quiet = quiet ? track.quiet + (unread || uncertain ? 0 : Math.max(0, elapsed)) : 0;
      track.behind = behind;
      // A jump needs no second record if it is the partition's first record, or its last.
      const first = track.latest === -Infinity && !behind;
      if (track.quiet >= rules.idle) settle(track, first ? ceiling : time + loneJump);
      else if (first) settle(track, Math.min(ceiling, Math.max(time, highest) + maxJump));
    };
    for (const track of mixed) update(track, false);
    for (const [origin, track] of state.tracks) {
      const { behind = unread && track.behind, watermark, uncertain, periodic } = statuses.get(origin) ?? {};
      if (watermark !== undefined) Object.assign(track, { latest: watermark, witnesses: 0 });
      update(track, behind, uncertain);
      if (periodic && track.fed) track.pause ??= 0;
    }
    this.tracks.settleHarmless(statuses, this.jumps);
    this.tracks.levelMixed();
  }

  private reached(): number {
    const { lateness, horizon } = this.rules;
    const { all, placeable, highest } = this.tracks;
    const waitedFor = placeable.filter((track) => !this.isIdle(track));
    this.resting = false;
    if (waitedFor.length > 0)
      return waitedFor.reduce((lowest, track) => Math.min(lowest, boundOf(track)), Infinity) - lateness;

    // All is quiet, so event time is taken to run on with batch time, though no further than open windows need.
    const end = highest === -Infinity ? highest : horizon(highest);
    const reached = Math.min(
      end,
      highest + all.reduce((least, { quiet }) => Math.min(least, quiet), Number.MAX_VALUE) - lateness,
    );
    this.resting = Math.max(reached, this.value) >= end;
    return reached;
  }
}

/** Two sources may have partitions of one name. Such a name is as far back as the slower of them. */
function byOrigin(inputs: readonly InputStatus[]): Map<string, InputStatus> {
  const statuses = new Map<string, InputStatus>();
  for (const status of inputs) {
    const other = statuses.get(status.origin);
    statuses.set(status.origin, other ? { ...other, ...status, behind: other.behind || status.behind } : status);
  }
  return statuses;
}
