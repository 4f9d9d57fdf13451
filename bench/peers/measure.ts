// Turns a run into rates, with its warm-up left out.
import type { Input } from './inputs.js';
import { withRun, type Program, type Run, type Sample } from './run.js';
import { progress, whole } from './tables.js';
import { withTopic, type Topic } from './topic.js';
import { assertKeptUp, digestOf } from './totals.js';

/** Seconds: from the first report to the start of the measurement, and from there on. */
export interface Span {
  warmUp: number;
  seconds: number;
  /** It may stop sooner, when it has read this many. */
  records?: number;
}

export interface Measurement {
  perSecond: number;
  /** Without the time of a JVM's compiler threads, which would shrink in a longer run. */
  perCpuSecond: number;
  /** The share of the CPU time that was left out for that reason. */
  compiling: number;
  peakMiB: number;
  /** How long it was measured, and the checkpoints that were seen in that time. */
  seconds: number;
  checkpoints: number;
  /** All that it read, with the warm-up. */
  records: number;
  /** Of Nexmark's results. */
  digest?: string[];
}

/** Node's compiler is done in a few seconds, by when our batches have their full size. Each has a checkpoint. */
export const NODE_SPAN: Span = { warmUp: 4, seconds: 8 };
/** Past this share of a topic, one partition may have run out. */
const USABLE = 0.92;

export function between(run: Run, from: Sample, to: Sample, seconds = to.time - from.time): Measurement {
  const [records, cpu, compiler] = [to.records - from.records, to.cpu - from.cpu, to.compiler - from.compiler];
  return {
    perSecond: records / seconds,
    perCpuSecond: records / (cpu - compiler),
    compiling: compiler / cpu,
    peakMiB: to.peakMiB,
    seconds,
    checkpoints: run.checkpoints.filter((time) => time > from.time && time <= to.time).length,
    records: to.records,
  };
}

/** Both ends are reports of more records read, so that no batch counts in part. */
function stretchOf({ samples }: Run, { warmUp, seconds, records = Infinity }: Span) {
  const steps = samples.filter((at, n) => at.allAtWork && at.records > (samples[n - 1]?.records ?? 0));
  const [from, ...rest] = steps.filter((at) => at.time >= steps[0].time + warmUp);
  const to = rest.find((at) => at.time >= from.time + seconds || at.records >= records);
  return to && ([from, to] as const);
}

/** If the input runs out too soon, more is written and the program starts again. */
export async function measure(program: Program, topic: Topic, span: Span): Promise<Measurement> {
  const usable = USABLE * topic.records;
  const outcome = await withRun(program, topic, async (run) => {
    await run.until(() => run.records > usable || stretchOf(run, span) !== undefined);
    const stretch = stretchOf(run, span);
    if (!stretch || stretch[1].records > usable) {
      if (run.records <= usable) throw new Error(`It ended after ${run.records} of ${topic.records} records.`);
      return { lasted: run.now - (run.samples[0]?.time ?? 0) };
    }
    const measured = between(run, ...stretch);
    if (topic.input.name === 'nexmark') return { ...measured, digest: digestOf(run.totals, run.records) };
    assertKeptUp(run.totals, topic.input, run.records);
    return measured;
  });
  if (!('lasted' in outcome)) return outcome;
  const growth = 1.2 * Math.min(5, Math.max(1, (span.warmUp + span.seconds) / outcome.lasted));
  progress(`The input ran out after ${whole(outcome.lasted)} s. Writing more.`);
  await topic.fillTo(growth * topic.records);
  await topic.settle();
  return measure(program, topic, span);
}

/**
 * For a program that shuffles through a topic. Its first half can run far ahead of its results, so a report says little
 * about the work done, unless nothing is left to do. It finishes the warm-up, is frozen while the rest of the input is
 * written, and is measured from there to its last result. Time spent idle, waiting to report, is left out.
 */
export function measureDrained(program: Program, broker: string, input: Input, warmUp: number, records: number) {
  return withTopic(broker, input, warmUp, (topic) =>
    withRun(program, topic, async (run) => {
      await run.drained();
      run.signal('SIGSTOP');
      await topic.fillTo(records);
      const from = { ...run.sample(), records: warmUp };
      run.signal('SIGCONT');
      let { time, cpu } = from;
      let busy = 0;
      await run.drained(() => {
        const [now, used] = [run.now, run.cpu()];
        if (used - cpu > 0.15 * (now - time)) busy += now - time;
        [time, cpu] = [now, used];
      });
      return between(run, from, { ...run.samples.at(-1)!, records }, busy);
    }),
  );
}
