// Which version a table has while its newest file is being written.
import { latestFileTable } from 'rxjs-microbatch/node';
import { localFileSystem } from '../../../src/clients/files/local.js';
import { localFolder, skipTime, start } from './support.js';

let folder, open;
beforeEach(async () => {
  [folder, open] = [await localFolder(), new Set()];
  await folder.put('v1', 'old');
  await folder.setTime('v1', 1000);
});

function table(options = {}) {
  let scans = 0;
  const fileSystem = {
    ...localFileSystem,
    list: (path) => (scans++, localFileSystem.list(path)),
    isBeingWritten: async (path) => open.has(path.slice(folder.root.length + 1)),
  };
  const all = { directory: folder.root, key: String, settle: 0, refresh: 5, fileSystem, ...options };
  const run = start((job) => latestFileTable(job, all));
  const versions = () => [...new Set(run.records().map(([key]) => key))];
  const has = (version) => run.waitFor(() => run.records().at(-1)?.[0] === version);
  const looks = () => ((scans = 0), run.waitFor(() => scans > 8));
  return { ...run, versions, has, looks };
}

const states = {
  'being written': () => (open.add('v2'), folder.put('v2', 'half')),
  empty: () => folder.put('v2', ''),
};
const finish = () => folder.put('v2', 'next').then(() => open.clear());

describe.each(Object.keys(states))('while the newest file is %s', (state) => {
  test.each(['modified', 'name'])('a table by %s stays as it is', async (newest) => {
    await folder.put('v2', 'current');
    const run = table({ newest });
    await run.has('current');
    await states[state]();
    await run.looks();
    await finish();
    await run.has('next');
    expect(run.versions()).toEqual(['current', 'next']);
  });

  test('a start waits for it', async () => {
    await states[state]();
    const run = table();
    await run.looks();
    await finish();
    await run.has('next');
    expect([run.versions(), run.messages]).toEqual([['next'], []]);
  });

  test('a start takes the older one after a minute, with a warning', async () => {
    await states[state]();
    const run = table();
    await run.looks();
    skipTime(61_000);
    await run.has('old');
    expect(run.messages).toContainEqual(expect.stringMatching(/v2 has been empty, open or changing.*older .*v1/));
  });
});

test('a file that has long been empty does not hold up a start', async () => {
  await folder.put('v2', '');
  await folder.setTime('v2', 2000);
  await table().has('old');
});

test('a table stays while its folder has no _SUCCESS, and goes back when that folder is deleted', async () => {
  await folder.put('v2/part-0', 'current');
  await folder.put('v2/_SUCCESS', '');
  const run = table();
  await run.has('current');
  await folder.remove('v2/_SUCCESS');
  await run.logs(/v2 is now empty or unfinished.*delete it/);
  expect(run.versions()).toEqual(['current']);
  await folder.remove('v2');
  await run.has('old');
});

test('a newer version is loaded while a still newer one is being written', async () => {
  const run = table({ newest: 'name' });
  await run.has('old');
  open.add('v3');
  await folder.put('v3', 'half');
  await folder.put('v2', 'next');
  await run.has('next');
});
