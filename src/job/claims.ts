import { spell } from '../checkpoint/compatibility.js';
import { isSinkOwner, sinkOwner, versionOf, type Owner, type SavedOwner } from '../checkpoint/owner.js';
import type { StateHome } from '../checkpoint/state-home.js';
import { MicroBatchError } from '../common/errors.js';
import type { SinkClaim, StateClaim } from '../runtime/scope.js';
import { StateSpace } from '../state/state-space.js';
import type { JobSettings } from './options.js';
import type { Source } from './source.js';

/** Who has which name and state in a job. A checkpoint needs the names to be there and to differ. */
export class Claims {
  readonly operators = new Map<StateClaim, Owner>();
  private readonly sources = new Map<Source<unknown>, Owner>();
  private readonly sinks = new Map<SinkClaim, StateSpace>();

  /** Saved state that nothing has claimed yet. What is subscribed to late can claim it until the first commit. */
  private readonly unclaimed = new Map<string, Owner>();

  private stage: 'assembling' | 'whole' | 'warned' = 'assembling';

  constructor(
    private readonly job: JobSettings,
    private readonly home: StateHome,
  ) {}

  get owners(): Owner[] {
    return [...this.claimed, ...this.unclaimed.values()];
  }

  private get claimed(): Owner[] {
    const sinks = this.namedSinks.map(([{ operator, name }, state]) => ({
      name: sinkOwner(name!),
      operator,
      settings: {},
      state,
    }));
    return [...this.sources.values(), ...this.operators.values(), ...sinks];
  }

  get sinkNames(): string[] {
    return this.namedSinks.map(([{ name }]) => name!);
  }

  private get namedSinks(): [SinkClaim, StateSpace][] {
    return [...this.sinks].filter(([{ exactlyOnce, name }]) => exactlyOnce && name !== undefined);
  }

  addSource(source: Source<unknown>): Owner {
    const taken = this.claimed.map(({ name }) => name);
    const name = source.name ?? freeName(source.defaultName, taken);
    if (taken.includes(name)) throw duplicate(source.operator, name, 'source or operator');
    const owner = this.ownerFor({ name, operator: source.operator, settings: {} });
    this.sources.set(source, owner);
    return owner;
  }

  claimState(claim: StateClaim): StateSpace {
    if (!this.operators.has(claim)) {
      const { operator, name = operator, version, migrate } = claim;
      if (this.stage === 'whole') this.warnOfLateState(operator);
      const taken = this.claimed.map((owner) => owner.name);
      this.checkName(claim, 'source or operator', taken);
      const settings = claim.settings(this.job.interval);
      // With no checkpoint two operators may have one name, but not one place on disk.
      const own = this.job.state ? freeName(name, taken) : name;
      this.operators.set(claim, { ...this.ownerFor({ name: own, operator, settings, version }, true), migrate });
    }
    return this.operators.get(claim)!.state;
  }

  claimSink(claim: SinkClaim): StateSpace {
    if (!this.sinks.has(claim)) {
      if (claim.exactlyOnce) this.checkName(claim, 'sink', this.sinkNames);
      const { operator, name = operator } = claim;
      const owner = claim.exactlyOnce ? this.ownerFor({ name: sinkOwner(name), operator, settings: {} }) : undefined;
      this.sinks.set(claim, owner?.state ?? new StateSpace(false));
    }
    return this.sinks.get(claim)!;
  }

  /** Makes room for the saved state that a restart would otherwise drop without a word. */
  keepUnclaimed(saved: readonly SavedOwner[]): void {
    const names = this.claimed.map(({ name }) => name);
    for (const owner of saved) {
      if (!names.includes(owner.name) && (isSinkOwner(owner.name) || this.job.discard.includes(owner.name)))
        this.unclaimed.set(owner.name, { ...owner, state: this.home.space(owner.name, true) });
    }
  }

  /** Every output has emitted a tick, so all that leads to one has made its claim. */
  dropUnclaimed(): void {
    this.unclaimed.clear();
    if (this.stage === 'assembling') this.stage = 'whole';
  }

  /** Refuses to let a source record its progress while its records sit in state that a crash would lose. */
  requireSavedState(source: Source<unknown>): void {
    const [unsaved] = this.operators.values();
    if (this.job.store || !source.commitsOffsets || !unsaved) return;
    throw new MicroBatchError(
      'CHECKPOINT_REQUIRED',
      `${source.operator} would commit offsets for records that are still in the state of ${unsaved.operator}, and a restart would lose them. ` +
        'Give the job a checkpoint, such as directoryCheckpoint(path), or pass checkpoint: memoryCheckpoint() to accept the loss.',
    );
  }

  private warnOfLateState(operator: string): void {
    this.stage = 'warned';
    this.job.logger.warn(
      `${operator} was built after the job's first batch, and knows nothing of earlier ones. ` +
        'Inside concatMap or switchMap that happens for every batch. To keep its state, put it in the outer pipe.',
    );
  }

  private ownerFor(wanted: SavedOwner, large = false): Owner {
    const kept = this.unclaimed.get(wanted.name);
    this.unclaimed.delete(wanted.name);
    if (kept && spell(kept) === spell(wanted) && versionOf(kept) === versionOf(wanted)) return kept;
    const saved = this.job.store !== undefined;
    return { ...wanted, state: saved || large ? this.home.space(wanted.name, saved) : new StateSpace(false) };
  }

  private checkName({ operator, name }: StateClaim | SinkClaim, kind: string, taken: readonly string[]): void {
    if (!this.job.store) return;
    if (name === undefined) {
      throw new MicroBatchError(
        'NAME_REQUIRED',
        `${operator} needs a name in a job with a checkpoint, so that what it saved is found again after the program is edited. Add { name: '…' } to its options.`,
      );
    }
    if (taken.includes(name)) throw duplicate(operator, name, kind);
  }
}

function freeName(wanted: string, taken: readonly string[]): string {
  let name = wanted;
  for (let n = 2; taken.includes(name); n++) name = `${wanted}#${n}`;
  return name;
}

function duplicate(operator: string, name: string, kind: string): MicroBatchError {
  return new MicroBatchError(
    'DUPLICATE_NAME',
    `${operator}: another ${kind} in this job is named '${name}'. Give each its own name. ` +
      'If it is built inside concatMap, switchMap or defer, it is built again for each batch or output: build it once, outside.',
  );
}
