// Which line is the header: the right one, a refusal or a warning, and advice that works.
import fc from 'fast-check';
import { csvWriter } from '../../../src/clients/formats/csv-writer.js';
import { failure, parse, recordingLogger, written } from './support.js';

async function read(content, csv?) {
  const warnings = [];
  const logger = { ...recordingLogger(), warn: (message) => warnings.push(message) };
  return { records: await parse(content, { format: 'csv', csv }, 65536, logger), warnings };
}

const column = (name, ...values) => values.map((value) => ({ [name]: value }));

test('up to 20 lines of title are skipped, and more need skipLines', async () => {
  const below = (lines) => `${'Sales report\n'.repeat(lines)}id,name\n${'1,Ann\n'.repeat(30)}`;
  const first = async (...args: Parameters<typeof read>) => (await read(...args)).records[0];
  expect(await first(below(20))).toEqual({ id: '1', name: 'Ann' });
  await expect(first(below(21))).rejects.toMatchObject({ code: 'DECODE_FAILED' });
  expect(await first(below(21), { skipLines: 21 })).toEqual({ id: '1', name: 'Ann' });
});

test.each([
  ['# of orders,region\n5,N\n', [{ '# of orders': '5', region: 'N' }]],
  ['# id;name\n1;Ann\n', [{ '# id': '1', name: 'Ann' }]],
  ['# orders,by region\nn,region\n5,N\n', [{ n: '5', region: 'N' }]],
  ['# made by hand\n# twice\nn,region\n5,N\n', [{ n: '5', region: 'N' }]],
  ['Staff list\nname,city\nAnn,Bern\n', [{ name: 'Ann', city: 'Bern' }]],
  ['region,2023,2024\nN,5,7\n', [{ region: 'N', 2023: '5', 2024: '7' }]],
  ['name\nAnn\n\nBob\n\nCy\n', column('name', 'Ann', 'Bob', 'Cy')],
  ['email\na@x\n\nb@x\nc@x\n', column('email', 'a@x', 'b@x', 'c@x')],
  [
    'k,n\n,5\na,6\n,7\n',
    [
      { k: '', n: '5' },
      { k: 'a', n: '6' },
      { k: '', n: '7' },
    ],
  ],
  ['word,n\ntotal,5\n', [{ word: 'total', n: '5' }]],
])('%j is read with no doubt', async (content, records) => {
  expect(await read(content)).toEqual({ records, warnings: [] });
});

test('a header that was written is the header that is read', async () => {
  const name = fc.constantFrom('# of orders', '#', '// n', 'Report 2024', 'a, b', 'id', 'Amount (EUR)');
  const value = fc.constantFrom('5', '1,50', 'N', 'Acme, Inc.', '# 1', '2024-01-01');
  const rows = fc.array(fc.array(value, { minLength: 3, maxLength: 3 }), { minLength: 1, maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(fc.uniqueArray(name, { minLength: 1, maxLength: 3 }), rows, async (names, values) => {
      const records = values.map((row) => Object.fromEntries(names.map((name, n) => [name, row[n]])));
      expect((await read(await written(csvWriter({}), records))).records).toEqual(records);
    }),
    { seed: 3, numRuns: 150 },
  );
});

describe('where a row of data could become the header', () => {
  test.each([
    ['Amount (EUR)', '1,50', '2,75'],
    ['Price per kg in EUR', '1,50', '2,75'],
    ['Company name', 'Globex', 'Acme, Inc.', 'Foo, LLC'],
    ['Company name', 'Acme, Inc.'],
    ['Legal entity', 'Globex', 'Acme, Inc.', 'Foo, LLC'],
    ['Net revenue', '1,234,567', '2,345,678'],
    ['Full name of the buyer', 'Smith, John', 'Doe, Jane'],
  ])('the single column %j is refused, and read once it is named', async (name, ...values) => {
    const content = [name, ...values].join('\n');
    const error = await read(content).catch((error) => error);
    expect(error).toEqual(failure('DECODE_FAILED', /line 1 .* could be a title or the header of a single column/));
    expect(error.message).toContain(`\`csv.columns\` to ["${name}"]`);
    expect(await read(content, { columns: [name] })).toEqual({ records: column(name, ...values), warnings: [] });
  });

  test.each(['30', 'Bern'])(
    'a header with an unnamed column of %j is refused, and read once it is pointed at',
    async (value) => {
      const content = `name,\nAlice,${value}\nBob,${value}\n`;
      await expect(read(content)).rejects.toEqual(
        failure('DECODE_FAILED', /skipLines` to 1 for a title, or to 0 for a/),
      );
      expect((await read(content, { skipLines: 0 })).records).toEqual(
        ['Alice', 'Bob'].map((name) => ({ name, '': value })),
      );
    },
  );
});

test.each([
  [
    'Report\n\nname\nAlice\n',
    /line 1 .* could be a title.*to 2 for a title/,
    { skipLines: 2 },
    column('name', 'Alice'),
  ],
  ['Takings\namount\n5\n', /line 1 .* could be a title.*to 1 for a title/, { skipLines: 1 }, column('amount', '5')],
  [
    'Q1 tags\nred;blue\ntan;grey\n',
    /taken for a title.*\["Q1 tags"\]/,
    { columns: ['Q1 tags'] },
    column('Q1 tags', 'red;blue', 'tan;grey'),
  ],
  [
    '1,Ann\n2,Bob\n',
    /looks like data. Set `csv.header` to false/,
    { header: false },
    [
      ['1', 'Ann'],
      ['2', 'Bob'],
    ],
  ],
  ['Ann,Bob\nkg,cm\n5,7\n', /could be a title.*to 1 for a title/, { skipLines: 1 }, [{ kg: '5', cm: '7' }]],
  ['Sales report\n""\nemail\na@x\n', /could be a title.*to 2 for a title/, { skipLines: 2 }, column('email', 'a@x')],
  [
    '# Made: today\n# By: me\nfruit\nfig\n',
    /could be a title.*to 2 for a title/,
    { skipLines: 2 },
    column('fruit', 'fig'),
  ],
  ['People\nname\nAnn\n', /could be a title.*to 1 for a title/, { skipLines: 1 }, column('name', 'Ann')],
  ['Staff Directory\nFirst;Last\nAnn;Lee\n', /taken for a title/, { skipLines: 1 }, [{ First: 'Ann', Last: 'Lee' }]],
])('%j is warned of, and the advice settles it', async (content, warning, csv, records) => {
  expect((await read(content)).warnings).toEqual([expect.stringMatching(warning)]);
  expect(await read(content, csv)).toEqual({ records, warnings: [] });
});

test.each([
  ['id,amount\n1,5\n2,7\nTotal,12\n\n', /line 4 looks like a row of totals/],
  ['id,amount\n1,5\nSubtotal,5\n2,7\n', /line 3 looks like a row of totals/],
  ['id,amount\n1,5\n2,7\n,12\n', /line 4 looks like a row of totals/],
  ['id,amount\n,EUR\n1,5\n2,7\n', /the row below the header .* has no numbers/],
])('a row of %j that is no record is warned of', async (content, warning) => {
  for (const csv of [undefined, { columns: ['amount'] }])
    expect((await read(content, csv)).warnings).toEqual([expect.stringMatching(warning)]);
});

describe.each(['Our team', 'Customer list', 'Country codes', 'Sales by region', 'Staff,', '# exported by me,v2'])(
  'below the title %j',
  (title) => {
    test.each([
      ['First,Last', 'Ann,Lee'],
      ['First, Last', 'Ann, Lee'],
      ['0,1', '5,7'],
      ['host,p95', 'a1,x9'],
      ['Pupil,2024-01-01', 'Ann,absent'],
      ['Team,1,2,3', 'Reds,5,0,7'],
    ])('the header %j is read, with a warning', async (header, row) => {
      const [names, values] = [header, row].map((line) => line.split(/, ?/));
      expect(await read([title, header, row].join('\n'))).toEqual({
        records: [Object.fromEntries(names.map((name, n) => [name, values[n]]))],
        warnings: [expect.stringMatching(/taken for a title/)],
      });
    });
  },
);

test.each([
  ['item, n\na,2000\nb,5\n', { item: 'a', n: '2000' }],
  ['item, n\na,free\nb,$5\n', { item: 'a', n: 'free' }],
])('an odd first value in %j does not make the header a title', async (content, first) => {
  expect((await read(content)).records[0]).toEqual(first);
});

test.each(['# host,team', '# note,v2'])('the header %j, which may be a comment, is warned of', async (header) => {
  expect((await read(`${header}\nweb,ops\n`)).warnings).toEqual([expect.stringMatching(/line 1 .* could be a title/)]);
});

test.each([
  ['id,n\n3,c\n4,d\n', 'id'],
  ['name,city\nAnn,Bern\nBob,Rome\n', 'name'],
  ['n\n5\n7\n', 'n'],
])('`skipLines` for the title of another file is warned of in %j, and the advice reads both', async (table, name) => {
  expect((await read(table, { skipLines: 1 })).warnings).toEqual([expect.stringMatching(/skips .* `csv.columns`/)]);
  expect((await read(table, { skipLines: 1, header: true })).warnings).toEqual([]);
  for (const content of [table, `Sales\n${table}`])
    expect((await read(content, { columns: [name] })).records).toHaveLength(2);
});

describe('a header in the middle of a file', () => {
  test.each(['id,name', 'ID,Name', '\ufeffid,name', '"id","name",'])('is skipped: %j', async (again) => {
    expect(await read(`id,name\n1,Alice\n${again}\n2,Bob\n`)).toEqual({
      records: [
        { id: '1', name: 'Alice' },
        { id: '2', name: 'Bob' },
      ],
      warnings: [expect.stringMatching(/line 3 repeats the header on line 1, and is skipped/)],
    });
  });

  test.each([
    ['id,name\n1,Alice\nname,id\nBob,2\n', /line 3 looks like a header other than/],
    ['id,name\n1,Alice\nid,amount\n2,5\n', /line 3 looks like a header other than/],
    ['word\nword\n', /line 2 repeats .* taken for a record/],
  ])('is warned of if it cannot be skipped: %j', async (content, warning) => {
    expect((await read(content)).warnings).toEqual([expect.stringMatching(warning)]);
  });
});

test.each([
  ['id;name\n1;Alice\n', ['id', 'amount'], /line 1 has no column 'amount', only \["id", "name"\]/],
  ['All orders\nid\tname\n1\tAlice\n', ['total', 'id', 'amount'], /line 2 has no columns \["total", "amount"\]/],
])('the columns that %j lacks are named', async (content, columns, message) => {
  await expect(read(content, { columns })).rejects.toEqual(failure('DECODE_FAILED', message));
});
