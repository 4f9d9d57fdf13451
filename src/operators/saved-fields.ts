// Lets the fields of an aggregate change between runs. The state notes each list of fields that it has been used with,
// and each row says which list it follows, so a change rewrites nothing until a row is next used.
import { combinerOf, type Field, type RowCombiner } from '../batch/aggregate/fields.js';
import { describe } from '../common/describe.js';
import { MicroBatchError } from '../common/errors.js';
import type { StateSpace } from '../state/state-space.js';
import type { Reporter } from './machine.js';

const VERSION = 1;

type SavedField = readonly [name: string, form: string];

/** Part of the checkpoint format. */
interface Saved {
  readonly version: number;
  /** The oldest is first. */
  readonly editions: readonly (readonly SavedField[])[];
}

const placeIn = (edition: readonly SavedField[], [name, form]: SavedField): number =>
  edition.findIndex((field) => field[0] === name && field[1] === form);

/** The combiner for rows that are kept in `space`. */
export function openFields<V>(
  fields: readonly Field<V>[],
  space: StateSpace,
  reporter: Reporter,
  timestamp?: (value: V) => number,
): RowCombiner<V> {
  const cell = space.cell<Saved>('fields');
  const saved = cell.get() ?? { version: VERSION, editions: [] };
  if (saved.version !== VERSION) {
    throw new MicroBatchError(
      'UNSUPPORTED_VERSION',
      `Its aggregates were saved in format ${saved.version}, and this release reads format ${VERSION}. Upgrade rxjs-microbatch.`,
    );
  }
  const now = fields.map(({ name, summary }): SavedField => [name, summary.form]);
  const before = saved.editions.at(-1);
  const same = before?.length === now.length && now.every((field, n) => placeIn(before, field) === n);
  const editions = same ? saved.editions : [...saved.editions, now];
  if (!same) cell.set({ version: VERSION, editions });

  const fresh = before ? now.filter((field) => placeIn(before, field) < 0) : [];
  if (fresh.length > 0 && space.size > 0) reporter.warnOnce('fields', () => startingAfresh(fresh));

  // A field that any edition since has lacked has missed records, so it does not pick up where it left off.
  const places = editions.map((edition, n) =>
    now.map((field) =>
      editions.slice(n).every((later) => placeIn(later, field) >= 0) ? placeIn(edition, field) + 1 : undefined,
    ),
  );
  return combinerOf(fields, { number: editions.length - 1, placesIn: (earlier) => places[earlier] }, timestamp);
}

function startingAfresh(fields: readonly SavedField[]): string {
  const names = fields.map(([name]) => describe(name)).join(', ');
  const [subject, verb] =
    fields.length === 1 ? [`the field ${names} is`, 'it covers'] : [`the fields ${names} are`, 'they cover'];
  return (
    `${subject} new or of another kind than in the checkpoint. In the windows that are open, ${verb} only the records ` +
    'from now on, and a window that gets none has 0, null or [] there. The other fields carry on.'
  );
}
