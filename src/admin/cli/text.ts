// Reports, for people to read.
import { show } from '../../common/describe.js';
import type { BackupReport } from '../backup.js';
import type { InspectedCheckpoint, InspectReport } from '../inspect.js';
import type { CommandReport } from '../options.js';
import type { RestoreReport } from '../restore.js';
import type { RewindReport } from '../rewind.js';
import { quoted } from '../saved-job.js';
import type { SplitReport } from '../split.js';
import type { CheckpointSummary } from '../summary.js';

type Cell = string | number | undefined;

const timeOf = (time: number | undefined) => (time === undefined ? undefined : (new Date(time).toJSON() ?? time));

const counted = (count: number, noun: string) => `${count} ${noun}${count === 1 ? '' : 's'}`;

function sizeOf(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${['KiB', 'MiB', 'GiB'][power - 1]}`;
}

/** A column with nothing in it is left out, and so is a table with no rows. */
function table(titles: readonly string[], rows: readonly (readonly Cell[])[]): string[] {
  const columns = titles.flatMap((title, n) => {
    const cells = rows.map((row) => row[n]);
    if (cells.every((cell) => cell === undefined)) return [];
    const texts = [title, ...cells.map((cell) => String(cell ?? '-'))];
    const width = texts.reduce((width, { length }) => Math.max(width, length), 0);
    const right = cells.some((cell) => typeof cell === 'number');
    return [texts.map((text) => (right ? text.padStart(width) : text.padEnd(width)))];
  });
  const lines = columns[0]?.map((_, row) =>
    columns
      .map((texts) => texts[row])
      .join('  ')
      .trimEnd(),
  );
  return lines ? ['', ...lines] : [];
}

/** Names and keys are the user's data, and must not steer the terminal. */
export const withNotes = (lines: readonly string[], { notes }: CommandReport): string =>
  [...lines, ...(notes.length > 0 ? ['', ...notes.map((note) => `- ${note}`)] : [])]
    .map((line) =>
      line.replace(/\p{Cc}/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`),
    )
    .join('\n');

const BATCH = ['Task', 'Last batch', 'Batch time', 'Unfinished'];

const batchOf = ({ task, batch, unfinished }: CheckpointSummary): Cell[] => [
  task,
  batch?.id ?? 0,
  timeOf(batch?.time),
  unfinished ? (batch?.id ?? 0) + 1 : undefined,
];

export function inspectText({ job, store, checkpoints }: InspectReport): string[] {
  const each = <T>(items: (one: InspectedCheckpoint) => readonly T[] | undefined, row: (item: T) => Cell[]) =>
    checkpoints.flatMap((one) => (items(one) ?? []).map((item) => [one.task, ...row(item)]));
  const sinks = new Map(checkpoints.flatMap(({ sinks }) => sinks.map(({ name, operator }) => [name, operator])));
  const spell = (settings: object) =>
    Object.entries(settings)
      .map((pair) => pair.join(': '))
      .join(', ') || undefined;
  return [
    `Job '${job}' in ${store}`,
    ...table(
      [...BATCH, 'Interval', 'Size', 'Standing'],
      checkpoints.map((one) => [...batchOf(one), `${one.interval}ms`, sizeOf(one.bytes), one.standing]),
    ),
    ...table(
      ['Task', 'Source', 'Topic', 'Partition', 'Offset', 'Lag'],
      each(
        (one) => one.positions,
        ({ source, topic, partition, offset, lag }) => [source, topic, partition, offset, lag],
      ),
    ),
    ...table(
      ['Task', 'State', 'Operator', 'Entries', 'Size', 'Watermark', 'Position', 'Settings'],
      each(
        (one) => one.operators,
        ({ name, operator, entries, bytes, watermark, position, settings }) => [
          ...[name, operator, entries, sizeOf(bytes), timeOf(watermark)],
          ...[position === undefined ? undefined : show(position), spell(settings)],
        ],
      ),
    ),
    ...table(['Sink', 'Operator'], [...sinks]),
    ...table(
      ['Task', 'State', 'Map', 'Under', 'Time', 'Value'],
      each(
        (one) => one.keyState,
        ({ name, map, under, time, value }) => [name, map, show(under), timeOf(time), show(value)],
      ),
    ),
  ];
}

export const backupText = ({ dryRun, job, file, bytes, checkpoints }: BackupReport): string[] => [
  `${dryRun ? 'Would back up' : 'Backed up'} job '${job}' to ${file} (${sizeOf(bytes)}).`,
  ...table(BATCH, checkpoints.map(batchOf)),
];

export const restoreText = ({ dryRun, job, store, takenAt, checkpoints }: RestoreReport): string[] => [
  `${dryRun ? 'Would restore' : 'Restored'} job '${job}' in ${store}, as it was at ${timeOf(takenAt)}.`,
  ...table(BATCH, checkpoints.map(batchOf)),
];

export const rewindText = ({ dryRun, job, moves, cleared, kept }: RewindReport): string[] => [
  `${dryRun ? 'Would rewind' : 'Rewound'} job '${job}'.`,
  ...(cleared.length > 0 ? [`Cleared: ${quoted(cleared)}`] : []),
  ...(kept.length > 0 ? [`Kept: ${quoted(kept)}`] : []),
  ...table(
    ['Source', 'Topic', 'Partition', 'From', 'To'],
    moves.map(({ source, topic, partition, from, to }) => [source, topic, partition, from, to]),
  ),
];

export const splitText = ({ dryRun, job, tasks, moved, cleared }: SplitReport): string[] => [
  `${dryRun ? 'Would split' : 'Split'} job '${job}' into ${counted(tasks, 'task')}.`,
  ...(moved.length > 0 ? [`Moved: ${quoted(moved)}`] : []),
  ...(cleared.length > 0 ? [`Left out: ${quoted(cleared)}`] : []),
];
