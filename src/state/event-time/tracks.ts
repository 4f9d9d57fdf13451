import { progressKey, type InputStatus, type Meta } from '../../batch/meta.js';
import { placeAsFormatOne, placeMixed } from './mixed-origins.js';
import { Timestamps } from './timestamps.js';
import { follow, newTrack, settle, type JumpRules, type Track } from './track.js';

/** Part of the checkpoint format. */
export interface SavedTracks {
  /** By origin. */
  readonly tracks: Map<string, Track>;
  /** For each input stream, its records that have no origin. It also stands for a stream that has shown none yet. */
  readonly mixed: (Track | undefined)[];
  /** Version 2: the last mixed records may have come from several source partitions. */
  mixing?: boolean;
}

/** An operator that stands in for its sources has judged their timestamps already. */
const inBacklog = (status: InputStatus | undefined): boolean => !!status?.behind && status.watermark === undefined;

/** How far each source partition has come in event time, as far as an operator's records show it. */
export class Tracks {
  /** The timestamps of the batch at hand, by origin or, where they have none, by stream. */
  private readonly seen = new Map<string | number, Timestamps>();

  /** @param patience The longest wait for what may never come. */
  constructor(
    private readonly saved: SavedTracks,
    private readonly patience: number,
  ) {}

  get mixed(): Track[] {
    return this.saved.mixed.filter((track) => track !== undefined);
  }

  get all(): Track[] {
    return [...this.saved.tracks.values(), ...this.mixed];
  }

  get highest(): number {
    return this.all.reduce((highest, { latest }) => Math.max(highest, latest), -Infinity);
  }

  /** All but the partitions that have never given a record, and that nothing among mixed records could place. */
  get placeable(): Track[] {
    const unplaceable = ({ direct, fed, latest, quiet }: Track) =>
      this.saved.mixing && !direct && !fed && latest === -Infinity && quiet >= this.patience;
    return [...[...this.saved.tracks.values()].filter((track) => !unplaceable(track)), ...this.mixed];
  }

  /** Where to add this batch's timestamps of one origin. */
  timestampsOf(stream: number, origin: string | undefined, watermark: number, { loneJump }: JumpRules): Timestamps {
    const { mixed } = this.saved;
    if (origin !== undefined && mixed[stream]?.latest === -Infinity && mixed[stream].witnesses === 0) {
      mixed[stream] = undefined;
    }
    const key = origin ?? stream;
    if (!this.seen.has(key)) {
      const from = (origin === undefined ? mixed[stream] : this.of(origin))?.latest ?? -Infinity;
      this.seen.set(key, new Timestamps(from, loneJump, watermark));
    }
    return this.seen.get(key)!;
  }

  /** Moves the tracks on by the batch at hand, and returns those that were heard from. */
  follow(meta: Meta, statuses: ReadonlyMap<string, InputStatus>, rules: JumpRules): Set<Track> {
    for (const [origin, { unordered, scattered }] of statuses) {
      const track = this.of(origin);
      if (unordered || scattered) track.held ??= track.latest;
      else delete track.held;
    }
    for (const origin of meta.fed) this.of(origin).fed = true;

    const heard: Track[] = [];
    const mixed: Timestamps[] = [];
    for (const [key, timestamps] of this.seen) {
      if (typeof key === 'string') this.of(key).direct = true;
      if (timestamps.count === 0) continue;
      const track = typeof key === 'string' ? this.of(key) : (this.saved.mixed[key] ??= newTrack());
      const behind = typeof key === 'string' ? inBacklog(statuses.get(key)) : meta.inputs.some(inBacklog);
      follow(track, timestamps, behind, rules);
      heard.push(track);
      if (typeof key === 'number') mixed.push(timestamps);
    }
    return new Set(mixed.length === 0 ? heard : [...heard, ...this.place(mixed, meta, statuses, rules)]);
  }

  /** After a shuffle, moves each track as far as any task has seen its origin come. Returns those that moved. */
  followOtherTasks(statuses: ReadonlyMap<string, InputStatus>, operator: string): Track[] {
    const moved: Track[] = [];
    for (const [origin, { sender, reached, scattered }] of statuses) {
      if (sender === undefined) continue;
      const track = this.of(origin);
      const time = reached?.[progressKey(origin, operator)] ?? -Infinity;
      track.shuffled = true;
      if (time <= (scattered ? track.held! : track.latest)) continue;
      track.latest = Math.max(track.latest, time);
      if (scattered) track.held = time;
      moved.push(track);
    }
    return moved;
  }

  /** Believes the jumps that were doubted only because they came in a backlog, once that has ended. */
  settleHarmless(statuses: ReadonlyMap<string, InputStatus>, { harmless, maxJump }: JumpRules): void {
    if (harmless === -Infinity) return;
    const { tracks, mixing } = this.saved;
    const step = (track: Track) => settle(track, Math.min(harmless, track.latest + maxJump));
    for (const track of tracks.values()) if (!track.behind) step(track);
    if ([...statuses.values()].some(inBacklog)) return;
    for (const track of this.mixed) {
      const before = track.latest;
      step(track);
      if (mixing || track.latest === before) continue;
      // They are all the records of one partition.
      for (const [origin, own] of tracks)
        if (!own.direct && statuses.get(origin)?.watermark === undefined)
          own.latest = Math.max(own.latest, track.latest);
    }
  }

  /** After a shuffle, the newest records may all have gone to other tasks. Mixed ones must not wait for that. */
  levelMixed(): void {
    let highest = -Infinity;
    for (const { shuffled, latest } of this.saved.tracks.values()) if (shuffled && latest > highest) highest = latest;
    for (const track of this.mixed) track.latest = Math.max(track.latest, highest);
  }

  /** Drops the tracks of records that no longer come this way, as after a change to the program. */
  forgetStale(statuses: ReadonlyMap<string, InputStatus>): void {
    const { highest, seen } = this;
    const { tracks, mixed } = this.saved;
    const isStale = ({ quiet, latest }: Track) => quiet >= this.patience && latest < highest;
    for (const [origin, track] of tracks)
      if (!statuses.has(origin) && !seen.has(origin) && isStale(track)) tracks.delete(origin);
    if (tracks.size === 0 || ![...tracks.keys()].every((origin) => seen.has(origin))) return;
    for (const [stream, track] of mixed.entries()) {
      if (track && track.latest > -Infinity && isStale(track)) mixed[stream] = undefined;
    }
  }

  endBatch(): void {
    this.seen.clear();
  }

  /** Moves the partitions whose records may be among the mixed ones. */
  private place(seen: Timestamps[], meta: Meta, statuses: ReadonlyMap<string, InputStatus>, rules: JumpRules): Track[] {
    const { time, slide = 0, inputs, fed } = meta;
    for (const { origin } of inputs) this.of(origin).direct = this.seen.has(origin);
    const candidates = inputs
      .map(({ origin }) => ({
        track: this.of(origin),
        fed: fed.includes(origin),
        behind: statuses.get(origin)!.behind,
      }))
      .filter(({ track }) => !track.direct);
    this.saved.mixing = candidates.length > 1;
    // The first record of all is believed alone, as it would be with its origin on it.
    for (const track of this.mixed) if (track.latest === -Infinity) settle(track, time + rules.loneJump);
    const latest = Math.max(...this.mixed.map((track) => track.latest));
    if (meta.formatOne) return placeAsFormatOne(candidates, latest);
    // A doubt has to end before its partition counts as idle.
    return placeMixed(candidates, { seen, latest }, rules.maxJump, this.patience - slide);
  }

  private of(origin: string): Track {
    const { tracks } = this.saved;
    if (!tracks.has(origin)) tracks.set(origin, newTrack());
    return tracks.get(origin)!;
  }
}
