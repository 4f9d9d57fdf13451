/** An example. Its program is presets/ID.ts, and its input is presets/ID.txt. */
export interface Preset {
  id: string;
  title: string;
  /** What to look for in the timeline. */
  about: string;
}

export const presets: Preset[] = [
  {
    id: 'word-count',
    title: 'Word count',
    about: 'Each second of lines is one batch, and is counted on its own.',
  },
  {
    id: 'empty-batches',
    title: 'Empty batches',
    about: 'An empty batch comes on every idle tick, and never reaches the sink’s function.',
  },
  {
    id: 'sliding-window',
    title: 'Sliding window',
    about: 'Every 2s, the sum of the last 3s. Between slides the window is not due.',
  },
  {
    id: 'aggregates',
    title: 'Aggregates',
    about: 'Three summaries of each shop’s orders, in one pass. A buyer who comes twice counts once.',
  },
  {
    id: 'timers',
    title: 'Timers',
    about: 'Each heartbeat puts its device’s timer off by 3s. The fan’s runs out, with no record to prompt it.',
  },
  {
    id: 'last-batch',
    title: 'Last-batch subtraction',
    about: 'A host raises an alert only if it was not failing in the batch before.',
  },
  {
    id: 'remember',
    title: 'Remember',
    about: 'Each reading is compared with the mean of the 3s before it.',
  },
  {
    id: 'table-join',
    title: 'Table join',
    about: 'The table is loaded again at 2.5s, and from then on knows user 3.',
  },
  {
    id: 'late-events',
    title: 'Late events',
    about: 'One event is out of order and still counts. Another comes after its window has closed.',
  },
  {
    id: 'slow-sink',
    title: 'A slow sink',
    about: 'Two large batches outlast the interval. Those behind them wait, and the job catches up.',
  },
];
