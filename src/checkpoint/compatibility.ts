import { MicroBatchError } from '../common/errors.js';
import type { Coroutine } from '../runtime/eventually.js';
import { SHUFFLE, TASK_SOURCE } from './layouts.js';
import { isSinkOwner, versionOf, type Owner, type SavedOwner } from './owner.js';

/** What a program asks of a checkpoint. */
export interface Program {
  readonly interval: number;
  readonly owners: readonly Owner[];
  /** The names of the sources that it reads, and of its exactly-once sinks. */
  readonly endpoints: readonly string[];
  /** Names whose saved state the user has given up. */
  readonly discard: readonly string[];
  /** Some of it may be out of the job's sight. */
  readonly hidesParts?: boolean;
  /** Given what the checkpoint names, waits for the parts of the program that are subscribed to late. */
  assemble?(owners: readonly SavedOwner[], endpoints: readonly string[]): Coroutine<void>;
}

const DRAIN_FIRST =
  " That loses the pairs that are on their way through it, so first run the program as it was with kafka.until: 'end'.";

/**
 * Refuses a program that would misread the checkpoint or silently lose part of it.
 * Returns the saved owners whose state is to be restored.
 *
 * @param unfinished The sources and sinks of a batch that has yet to be replayed.
 */
export function matchProgram(
  title: string,
  saved: { readonly interval: number; readonly owners: readonly SavedOwner[] },
  unfinished: readonly string[],
  { interval, owners, endpoints, discard, hidesParts }: Program,
): Owner[] {
  const refuse = (problem: string): never => {
    throw new MicroBatchError('CHECKPOINT_MISMATCH', `${title} ${problem}`);
  };
  const caller = owners.some(({ operator }) => operator === TASK_SOURCE) ? TASK_SOURCE : 'createJob';
  const giveUp = (name: string) => `pass discardState: ['${name}'] to ${caller}`;

  const fits = (before: SavedOwner, now: SavedOwner) =>
    spell(now) === spell(before) || spell(now) === spell(atInterval(before, saved.interval, interval));

  if (saved.interval !== interval) {
    const problem = intervalProblem(owners, saved.interval, interval, unfinished.length > 0);
    if (problem)
      refuse(`was made with a batch interval of ${saved.interval}ms, and the job now has ${interval}ms. ${problem}`);
  }
  const gone = unfinished.find((name) => !endpoints.includes(name) && !discard.includes(name));
  if (gone !== undefined) {
    refuse(
      `has an unfinished batch for '${gone}', and the job's outputs use no source or sink of that name. ` +
        `Run the program once more with it, or ${giveUp(gone)} to go on without.`,
    );
  }
  return saved.owners.flatMap((before) => {
    const now = owners.find(({ name }) => name === before.name);
    if (now && fits(before, now)) {
      const [from, to] = [versionOf(before), versionOf(now)];
      if (from === to || (from < to && now.migrate)) return [now];
      if (from < to && discard.includes(before.name)) return [];
      refuse(
        `holds version ${from} of ${before.operator} '${before.name}', and the job now has version ${to}. ` +
          (from < to
            ? `Give it migrate: (state, from) => … to change what was saved, or ${giveUp(before.name)} to start that state afresh.`
            : `A version cannot go back. Run the program that has version: ${from}, or restore a backup from before it.`),
      );
    }
    if (discard.includes(before.name) || isSinkOwner(before.name)) return [];
    return refuse(
      now
        ? `holds '${before.name}' as ${spell(before)}, and the job now has ${spell(now)}. ` +
            `Change it back, or ${giveUp(before.name)} to start that state afresh.`
        : `holds state for ${before.operator} '${before.name}', which nothing in the job claims. ` +
            `If it was renamed, give it name: '${before.name}' again. If it was removed, ${giveUp(before.name)}.` +
            (before.operator === SHUFFLE ? DRAIN_FIRST : '') +
            (hidesParts ? " If it is subscribed to late behind RxJS's share, use cache() in place of share." : ''),
    );
  });
}

/** Its length and its slide count batches. */
const isBatchWindow = ({ operator, settings }: SavedOwner): boolean =>
  'length' in settings && 'slide' in settings && operator !== 'eventTimeWindow';

/** A window that slid with every batch has kept each batch apart, so it can go on with every batch of a new interval. */
const atInterval = (owner: SavedOwner, before: number, now: number): SavedOwner =>
  isBatchWindow(owner) && owner.settings.slide === before
    ? { ...owner, settings: { ...owner.settings, slide: now } }
    : owner;

/** Why a program cannot change to this interval, with the way out. */
function intervalProblem(owners: readonly SavedOwner[], before: number, now: number, replays: boolean) {
  for (const { operator, name, settings } of owners.filter(isBatchWindow)) {
    const option = ['length', 'slide'].find((each) => Number(settings[each]) % now !== 0);
    if (option === undefined) continue;
    return (
      `The ${option} of ${operator} '${name}', ${settings[option]}ms, is no multiple of that. ` +
      'Choose an interval that divides the length and the slide of every window.'
    );
  }
  // Operators with no settings have no windows and no watermark.
  const timed = replays && owners.find(({ settings }) => Object.keys(settings).length > 0);
  return timed
    ? `A batch is unfinished, and ${timed.operator} '${timed.name}' would replay it differently. ` +
        `Run the job once more with ${before}ms and stop it with job.stop(). Then change the interval.`
    : undefined;
}

export function spell({ operator, settings }: SavedOwner): string {
  const fields = Object.keys(settings)
    .sort()
    .map((name) => `${name}: ${settings[name]}`);
  return fields.length === 0 ? operator : `${operator}({ ${fields.join(', ')} })`;
}
