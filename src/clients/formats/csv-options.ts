import type { Check } from '../../common/check.js';

/** How to read CSV. With no options, the delimiter and the header are found in each file. */
export interface CsvReadOptions {
  /** One character. The default is to detect a comma, semicolon, tab or bar, or to follow Excel's `sep=` line. */
  delimiter?: string;
  /** `false` if the file has no header. Records are then arrays, unless `columns` names the fields. */
  header?: boolean;
  /**
   * With a header: the columns to keep. The header is then the first row that has them all, in any order or case, and a
   * file with no such row is an error. Without a header: the names of the fields, in order.
   */
  columns?: readonly string[];
  /**
   * The number of lines to skip at the top of each file, up to 1,000. Setting it, even to 0, turns off the search for a
   * title.
   */
  skipLines?: number;
  /** The character around a field that holds a delimiter or line break, or `false` for none. The default is `"`. */
  quote?: string | false;
  /** What comes before a quote inside a quoted field. The default is a second quote; Spark writes a backslash. */
  escape?: string;
  /** Whether to drop spaces around a field, outside its quotes. The default is `true`. */
  trim?: boolean;
}

/** How to write CSV. */
export interface CsvWriteOptions {
  /** The default is a comma. */
  delimiter?: string;
  /** The fields to write, in order, or the names for records that are arrays. The default is the first record's. */
  columns?: readonly string[];
  /** Whether each file starts with the columns' names, when there are names. The default is `true`. */
  header?: boolean;
  /** Whether to put `'` before text that a spreadsheet would run as a formula. The default is `true`. */
  escapeFormulas?: boolean;
}

type Option = keyof (CsvReadOptions & CsvWriteOptions);

export const CSV_READ = ['delimiter', 'header', 'columns', 'skipLines', 'quote', 'escape', 'trim'] as const;
export const CSV_WRITE = ['delimiter', 'columns', 'header', 'escapeFormulas'] as const;

export function checkCsvOptions(
  check: Check,
  format: unknown,
  given: (CsvReadOptions & CsvWriteOptions) | undefined,
  known: readonly Option[],
): CsvReadOptions & CsvWriteOptions {
  if (given !== undefined && format !== 'csv')
    check.refuse("csv is set, but format is not 'csv'. Add `format: 'csv'`.");
  const options = { ...check.options(given, known, 'csv') };
  const { delimiter, columns, skipLines, quote = '"', escape } = options;
  const isCharacter = (value: unknown) => typeof value === 'string' && /^[^\r\n]$/.test(value);

  if (delimiter !== undefined && (!isCharacter(delimiter) || delimiter === quote))
    check.fail('csv.delimiter', delimiter, "one character other than the quote, such as ';' or '\\t'");
  if (quote !== false && !isCharacter(quote)) check.fail('csv.quote', quote, 'one character, or false');
  if (escape !== undefined && !isCharacter(escape)) check.fail('csv.escape', escape, 'one character');
  if (skipLines !== undefined) check.integer('csv.skipLines', skipLines, { min: 0, max: 1000 });
  for (const flag of ['header', 'trim', 'escapeFormulas'] as const)
    if (options[flag] !== undefined) check.boolean(`csv.${flag}`, options[flag]);
  if (columns !== undefined) {
    const distinct = Array.isArray(columns) && columns.length > 0 && new Set(columns).size === columns.length;
    if (!distinct || columns.some((name) => typeof name !== 'string'))
      check.fail('csv.columns', columns, 'a list of different names');
  }
  return options;
}
