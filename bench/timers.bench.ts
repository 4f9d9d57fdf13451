// What a batch of processByKey costs when many other timers are set.
import { Subject } from 'rxjs';
import { processByKey, type Batch, type KeyContext, type Pair } from 'rxjs-microbatch';
import { batchesOf } from 'rxjs-microbatch/testing';
import { race, target } from './harness.js';

const TICKS = 1000;
const ACTIVE = 100;
const DAY = 86_400_000;

type Beat = Pair<number, number>;

/** Gives each of `idle` keys a timer that is a day away. Then it times ticks in which 100 timers are set and 100 fire. */
function ticksWith(idle: number, byEventTime: boolean) {
  const arrays = [
    Array.from({ length: idle }, (_, n): Beat => [-1 - n, n % 1000]),
    ...Array.from({ length: TICKS + 3 }, (_, tick) =>
      Array.from({ length: ACTIVE }, (_, key): Beat => [key, (tick + 1) * 1000 + key]),
    ),
  ];
  const batches: Batch<Beat>[] = [];
  batchesOf(arrays).subscribe((batch) => batches.push(batch));
  let input: Subject<Batch<Beat>>;
  let fired = 0;
  const operator = processByKey({
    ...(byEventTime && { timestamp: (time: number) => time, lateness: 1000 }),
    onRecord(key: number, _: number, { state, time, setTimer }: KeyContext<number, number>) {
      state.set(time);
      setTimer(time + (key < 0 ? DAY - key : 500));
    },
    onTimer: (key, _, { emit }) => emit(key),
  });
  return {
    prepare() {
      input = new Subject();
      input.pipe(operator).subscribe((batch) => (fired += batch.count()));
      for (const batch of batches.slice(0, 4)) input.next(batch);
      fired = 0;
      gc!();
    },
    run: () => (batches.slice(4).forEach((batch) => input.next(batch)), fired),
  };
}

for (const byEventTime of [false, true]) {
  const times = await race(
    `${TICKS} ticks of ${ACTIVE} records and ${ACTIVE} timers, by ${byEventTime ? 'event' : 'batch'} time`,
    { '100 other timers': ticksWith(100, byEventTime), '200,000 other timers': ticksWith(200_000, byEventTime) },
    { clock: 'cpu', rounds: 5, warmUp: 2 },
  );
  target('many over few', times['200,000 other timers'] / times['100 other timers'], { atMost: 2 });
}
