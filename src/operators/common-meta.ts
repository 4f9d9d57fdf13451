// What it takes for batches of several streams to count as one tick.
import { jointProvenance, type Meta } from '../batch/meta.js';
import { MicroBatchError } from '../common/errors.js';
import type { JobScope } from '../runtime/scope.js';

/** How a stream ticks. */
export interface Rhythm {
  readonly job: JobScope | undefined;
  readonly interval: number | undefined;
  readonly slide: number | undefined;
}

export const rhythmOf = ({ interval, slide, holds }: Meta, job: JobScope | undefined): Rhythm => ({
  job,
  interval,
  slide: holds === 'table' ? undefined : slide,
});

/** Refuses a stream that ticks differently from those before it. Returns the rhythm to compare the next with. */
export function checkSameRhythm(operator: string, known: Rhythm | undefined, next: Rhythm): Rhythm {
  const refuse = (problem: string): never => {
    throw new MicroBatchError('STREAMS_MISMATCH', `${operator}: ${problem}`);
  };
  if (!known) return next;
  if (known.job !== next.job)
    refuse('the streams are not of the same job. Read both with job.stream or other sources of one job.');
  if (known.interval !== next.interval) {
    refuse(
      `one stream has a batch interval of ${known.interval}ms and another of ${next.interval}ms. Give them the same interval.`,
    );
  }
  if (known.slide === undefined) return next;
  if (next.slide !== undefined && known.slide !== next.slide) {
    refuse(
      `one stream slides every ${known.slide}ms and another every ${next.slide}ms. Give both a window with the same slide.`,
    );
  }
  return known;
}

/** Of several batches, the first of these kinds says what their combination is. */
const RANKS = ['records', 'repeat', 'nothing', 'table'];

/** Streams that are combined end when the last of them does. */
function unlessOthersGoOn(ended: Meta, all: readonly Meta[]): Meta {
  const open = all.find(({ tick, holds }) => tick !== 'ending' && holds !== 'table');
  return open ? { ...open, holds: ended.holds === 'records' ? 'records' : 'nothing' } : ended;
}

/** The meta of a batch that is made from these, which are all of one tick. */
export function commonMeta(all: readonly Meta[]): Meta {
  const [lead] = [...all].sort((a, b) => RANKS.indexOf(a.holds) - RANKS.indexOf(b.holds));
  const timelines = [...new Set(all.flatMap(({ timeline }) => timeline ?? []))];
  return {
    ...(lead.endedEarly ? unlessOthersGoOn(lead, all) : lead),
    ...jointProvenance(all),
    offsetRanges: [...new Set(all.flatMap(({ offsetRanges }) => offsetRanges))],
    slide: lead.slide ?? all.find(({ holds, slide }) => holds !== 'table' && slide !== undefined)?.slide,
    timeline:
      timelines.length > 1
        ? { wakeAt: (time) => timelines.forEach((timeline) => timeline.wakeAt(time)) }
        : timelines[0],
    revisedBy: all.find(({ revisedBy }) => revisedBy)?.revisedBy,
    unrepeatable: all.some(({ unrepeatable }) => unrepeatable),
  };
}
