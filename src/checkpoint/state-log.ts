import { randomId } from '../common/random-id.js';
import { wait, type Coroutine } from '../runtime/eventually.js';
import { isGrouped, isTimed } from '../state/entry.js';
import { writeChanges, writeEntry } from './log-changes.js';
import { afterSweep, collectGarbage, inRun, sweptIfStale, withAddition, type LogExtent } from './log-extent.js';
import { concat, LogReader, LogWriter, type LogVisitor } from './log-format.js';
import { migrated } from './migration.js';
import { versionOf, type Owner, type SavedOwner } from './owner.js';
import type { StateHome } from './state-home.js';
import type { Parts, StoredValues } from './stored-values.js';
import { Superseded } from './superseded.js';

/** What a checkpoint's head says of the state. */
export interface SavedState {
  readonly owners: readonly SavedOwner[];
  readonly log: LogExtent;
}

/** A sweep copies this many times what a commit changes, so it ends before the log has grown by much. */
const SWEEP_PACE = 1.5;
const MIN_SWEEP_BYTES = 64 * 1024;
/** Long work goes in steps of this much. */
const STEP_BYTES = 4 * 2 ** 20;
/** With more operations than this for each entry, it pays to read a log twice. */
const WORTH_COUNTING = 1.25;

/** Moves state between a job's home for it and the log in its checkpoint, never all at once. */
export class StateLog {
  private readonly run = randomId();

  constructor(
    private readonly values: StoredValues,
    private readonly home: StateHome,
  ) {}

  *load({ owners: saved, log: extent }: SavedState, owners: readonly Owner[]): Coroutine<void> {
    for (const { state } of owners) state.onRecord = true;
    const stamp = { run: extent.runs?.at(-1)?.id ?? this.run, to: extent.parts[1] };
    const read = this.values.eachPart.bind(this.values, 'log');
    const entries = saved.reduce((sum, owner) => sum + (owner.entries ?? Infinity), 0);
    const reader = (from: number, visitor: LogVisitor) =>
      this.reader(visitor, from === extent.parts[0] && extent.operations > WORTH_COUNTING * entries && extent.parts);
    yield* this.home.load({ extent, stamp, owners: saved, reader, read }, owners);
  }

  /**
   * Writes the state of the owners whose version has risen after the end of the log, where it counts for nothing until
   * a head is written with the result.
   */
  *migrate(before: SavedState, owners: readonly Owner[]): Coroutine<SavedState | undefined> {
    const writer = new LogWriter();
    let log = inRun(before.log, this.run);
    const after = [...before.owners];
    for (const [n, saved] of before.owners.entries()) {
      const owner = owners.find(({ name }) => name === saved.name);
      if (!owner || versionOf(owner) === versionOf(saved)) continue;
      after[n] = { ...saved, version: owner.version };
      for (const map of owner.state.maps.keys()) {
        for (const entry of migrated(owner, map, versionOf(saved))) {
          writeEntry(writer, owner, map, entry);
          if (writer.length < STEP_BYTES) continue;
          log = this.append(log, writer.operations, writer.take());
          yield* this.values.flush();
          yield* wait(this.home.pause?.());
        }
      }
    }
    if (after.every((owner, n) => owner === before.owners[n])) return undefined;
    return { owners: after, log: this.append(log, writer.operations, writer.take()) };
  }

  /** Has `write` save a head together with what has changed. */
  *save(before: SavedState, claimed: readonly Owner[], write: (after: SavedState) => Coroutine<void>): Coroutine<void> {
    const owners = claimed.filter(({ state }) => state.maps.size > 0);
    const entries = owners.reduce((sum, { state }) => sum + state.size, 0);
    let log = sweptIfStale(inRun(before.log, this.run), entries);

    const writer = new LogWriter();
    const kept = before.owners.filter((saved) => owners.find(({ name }) => name === saved.name)?.state.onRecord);
    for (const saved of before.owners) if (!kept.includes(saved)) writer.drop(saved.name);
    writeChanges(writer, owners, log.parts[1]);
    const { operations } = writer;
    const changes = writer.take();

    const budget = Math.max(SWEEP_PACE * changes.length, MIN_SWEEP_BYTES);
    const ended = log.sweep && this.home.sweep(log.sweep.from, owners, writer, budget);
    log = this.append(log, operations + writer.operations, changes, writer.take());
    const collected = collectGarbage(ended ? afterSweep(log) : log, changes.length);
    this.values.deleteParts('log', collected.deleted);

    yield* write({ owners: owners.map((owner) => asSaved(owner, kept)), log: collected.log });
    for (const { state } of owners) state.onRecord = true;
    this.home.settle?.(changes, owners, { run: this.run, to: log.parts[1] });
  }

  private *reader(visitor: LogVisitor, counted: Parts | false): Coroutine<LogReader> {
    if (!counted) return new LogReader(visitor);
    const superseded = new Superseded();
    const counter = new LogReader(superseded);
    let bytes = 0;
    yield* this.values.eachPart('log', counted, (part) => {
      counter.push(part);
      return (bytes += part.length) > STEP_BYTES ? ((bytes = 0), this.home.pause?.()) : undefined;
    });
    counter.end();
    return new LogReader(superseded.without(visitor));
  }

  private append(log: LogExtent, operations: number, changes: Uint8Array, swept?: Uint8Array): LogExtent {
    const bytes = swept?.length ? concat([swept, changes]) : changes;
    const to = this.values.putParts('log', log.parts[1], bytes);
    return withAddition(log, { to, bytes: bytes.length, operations, swept: bytes.length - changes.length });
  }
}

function asSaved({ name, operator, settings, version, state }: Owner, before: readonly SavedOwner[]): SavedOwner {
  const layouts = { ...before.find((saved) => saved.name === name)?.layouts };
  for (const [map, { layout }] of state.maps) {
    if (isTimed(layout) || isGrouped(layout)) layouts[map] = layout!;
    else if (layout) delete layouts[map];
  }
  return {
    name,
    operator,
    settings,
    entries: state.size,
    ...(version !== undefined && { version }),
    ...(Object.keys(layouts).length > 0 && { layouts }),
  };
}
