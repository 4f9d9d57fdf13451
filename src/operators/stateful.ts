import { Observable } from 'rxjs';
import { Batch } from '../batch/batch.js';
import type { Meta } from '../batch/meta.js';
import { emptyPartitions, planOf } from '../batch/plan.js';
import type { JobScope, StateClaim } from '../runtime/scope.js';
import { StateSpace } from '../state/state-space.js';
import { reporterFor, startMachine, type Machine, type Stateful } from './machine.js';
import { guarded, type BatchOperator } from './operator.js';
import { Wiring } from './wiring.js';

/**
 * The base of every operator that remembers. In a job there is one state however many outputs the stream feeds.
 * Outside a job each subscription has its own, as with RxJS's `scan`.
 */
export function stateful<T, U>(logic: Stateful<T, U>): BatchOperator<T, U> {
  const { operator, settings = () => ({}) } = logic;
  const { name } = logic.saved;
  const label = name === undefined ? operator : `${operator} '${name}'`;

  return (source) => {
    const claim: StateClaim = { ...logic.saved, operator, settings };
    const machines = new WeakMap<JobScope | Wiring<Batch<U>>, Machine<T, U>>();

    return new Observable<Batch<U>>((subscriber) => {
      const wiring = new Wiring(operator, subscriber, (job) => void job.claimState(claim));
      wiring.needsJob = true;
      wiring.states = [claim, ...wiring.states];
      let last: Meta | undefined;

      function machineFor(first: Meta): Machine<T, U> {
        const owner = wiring.job ?? wiring;
        if (!machines.has(owner)) {
          const state = wiring.job?.claimState(claim) ?? new StateSpace(false);
          machines.set(owner, startMachine(logic, state, first, reporterFor(label, wiring.job)));
        }
        return machines.get(owner)!;
      }

      /** A failure leaves the state half changed, so the tick must not be committed, whoever catches the error. */
      function attempt(machine: Machine<T, U>, batch: Batch<T>): Batch<U> {
        try {
          return guarded(label, batch, () => machine.next(batch));
        } catch (error) {
          wiring.job?.noteFailure(error, 'unfinished');
          throw error;
        }
      }

      function advance(given: Batch<T>): Batch<U> {
        // 1. The state has had the records of a repeated window already.
        const batch = given.meta.holds === 'repeat' ? given.notDue(operator) : given;
        last = batch.meta;
        return guarded(label, batch, () => {
          // 2. Move the state on, once for all outputs.
          const machine = machineFor(batch.meta);
          const result = wiring.once(claim, batch, () => attempt(machine, batch));
          // 3. Ask for a last tick, in case the input ends with this one.
          if (machine.holding?.()) wiring.job?.hold();
          return result;
        });
      }

      /** The stream has completed with no `'ending'` tick, so this operator makes its own. */
      function flush(last: Meta): void {
        const { job } = wiring;
        const machine = machineFor(last);
        // When a job stops, or has a checkpoint, what is held stays in the state.
        if (!machine.holding || job?.closing || job?.checkpointed) return;
        // Asked once, since the first output to flush leaves nothing held for the next.
        const holding = job ? job.once(machine, [], () => machine.holding!()) : machine.holding();
        if (!holding && !wiring.joined) return;
        job?.flush();
        const result = advance(endingAfter(last, job ? last.id : last.id + 1));
        if (result.due) wiring.emit(result);
      }

      const next = (batch: Batch<T>) => wiring.emit(advance(batch));
      const complete = () => {
        if (last && last.tick !== 'ending') flush(last);
        subscriber.complete();
      };
      wiring.read(source, { next, complete }, false);
    });
  };
}

function endingAfter(last: Meta, id: number): Batch<never> {
  const time = last.time + (last.interval ?? 1);
  const meta: Meta = { ...last, id, time, tick: 'ending', holds: 'nothing', offsetRanges: [], fed: [] };
  return Batch.from(planOf('end of input', 'source', emptyPartitions(1)), meta);
}
