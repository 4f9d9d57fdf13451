// The contract of a StateMap, against an array. The map moves between the heap and the disk, through commits, sweeps,
// crashes and lost folders.
import { rmSync } from 'node:fs';
import fc from 'fast-check';
import { memoryCheckpoint } from 'rxjs-microbatch';
import { diskState } from 'rxjs-microbatch/node';
import { keyId } from '../../../src/batch/keys.js';
import { Checkpoint } from '../../../src/checkpoint/checkpoint.js';
import { HeapHome } from '../../../src/checkpoint/heap-home.js';
import { StoredValues } from '../../../src/checkpoint/stored-values.js';
import { drive } from '../../../src/runtime/eventually.js';
import { decodeValue } from '../../../src/state/codec.js';
import { stateFolders } from '../../support/state-folders.js';
import { recordingLogger } from '../../support/virtual.js';

const newFolder = stateFolders();
const LONG = 'x'.repeat(3000);
const KEYS = ['a', 'b', '', '\0a', '\ud800', '\ud801', `${LONG}1`, `${LONG}2`, 0, -1, 0.5, NaN, 1n, null, [1, 'a']];
const GROUPS = ['a', 'ab', -2, `${LONG}1`, { id: 1 }];

const key = fc.constantFrom(...KEYS);
const group = fc.constantFrom(...GROUPS);
const time = fc.constantFrom(-1.5, 0, 1, 2, 3, 2 ** 45);
const limit = fc.constantFrom(1, 2, Infinity);
const step = (weight, does, fields = {}) => ({ weight, arbitrary: fc.record({ does: fc.constant(does), ...fields }) });
const steps = fc.array(
  fc.oneof(
    // Values this large start a sweep every few commits, and make it last several.
    step(24, 'set', { key, group, time, size: fc.constantFrom(0, 30_000) }),
    step(6, 'change', { key, group }),
    step(6, 'delete', { key, group }),
    step(1, 'clear'),
    step(3, 'take', { time, limit }),
    step(6, 'range', { group, from: time, to: time, limit }),
    step(2, 'list'),
    step(14, 'commit'),
    step(4, 'crash', { next: fc.constantFrom('heap', 'disk', 'disk', 'new folder'), closes: fc.boolean() }),
    step(6, 'burst', { first: fc.nat(100) }),
  ),
  { minLength: 60, maxLength: 200, size: 'max' },
);

/** So many changes that a folder with no index writes them over several commits. */
const burst = ({ first }) =>
  Array.from({ length: 40 }, (_, n) => ({
    does: ['set', 'set', 'change', 'delete'][(first + n) % 4],
    key: `key ${first + 3 * n}`,
    time: 0,
    size: 300,
  }));

const plain = (entries) => Array.from(entries, ({ key, value, time }) => [key, value.count, value.pad.length, time]);
const inTime = (entries) => entries.toSorted((a, b) => a.time - b.time);

test.each(['keys', 'timers', 'timeline', 'panes'])('a map with %s does what an array does', async (layout) => {
  const grouped = layout === 'timeline' || layout === 'panes';
  const seen = { sweeps: 0, restartsInSweeps: 0, ...(layout === 'keys' && { killsWithRowsBehind: 0 }) };

  async function check(script, cacheBytes) {
    const [store, path] = [memoryCheckpoint(), newFolder()];
    let [model, committed] = [[], []];
    const killed = [];
    let home, checkpoint, owners, map, session;
    const sweeping = () => session.get('head') && decodeValue(session.get('head').subarray(8)).log.sweep !== undefined;

    async function start(where, closes = true) {
      if (closes) await home?.close?.();
      else killed.push(home);
      if (!closes && where === 'disk' && layout === 'keys' && home.tables?.behind.bytes > 0) seen.killsWithRowsBehind++;
      if (where === 'new folder') rmSync(path, { recursive: true, force: true });
      home = where === 'heap' ? new HeapHome() : diskState(path, { cacheBytes }).homeOf('job', recordingLogger());
      owners = [{ name: 'owner', operator: 'test', settings: {}, state: home.space('owner', true) }];
      session = store.open('job');
      const program = { interval: 1, owners, endpoints: [], discard: [] };
      checkpoint = await drive(Checkpoint.restore(new StoredValues(session, 'It'), program, home));
      map = owners[0].state.keyed('map', layout);
      model = structuredClone(committed);
      if (sweeping()) seen.restartsInSweeps++;
      if (grouped) expect([...map.heads()]).toHaveLength(new Set(model.map(({ value }) => keyId(value.key))).size);
    }

    await start('disk');
    const all = script.flatMap((step) => (step.does !== 'burst' ? step : layout === 'keys' ? burst(step) : []));
    for (const [n, { does, group, time, limit, size, from, to, next, closes, ...rest }] of all.entries()) {
      const key = layout === 'panes' ? [group, rest.key] : rest.key;
      const known =
        ['set', 'change', 'delete'].includes(does) && model.find((each) => Object.is(keyId(each.key), keyId(key)));
      if (does === 'set' && !(known && grouped)) {
        const value = () => ({ key: group, count: n, pad: ' '.repeat(size) });
        map.set(key, value(), time);
        if (known) Object.assign(known, { value: value(), time });
        else model.push({ key, value: value(), time });
      } else if (does === 'change') {
        const entry = map.entry(key);
        expect(entry?.value.count).toBe(known?.value.count);
        if (!entry) continue;
        entry.value.count = known.value.count = n;
        map.touch(entry);
      } else if (does === 'delete') {
        map.delete(key);
        model = model.filter((each) => each !== known);
      } else if (does === 'clear') {
        map.clear();
        model = [];
      } else if (does === 'take' && layout.startsWith('time')) {
        const taken = inTime(model.filter((each) => each.time < time)).slice(0, limit);
        expect(plain(map.takeBefore(time, limit))).toEqual(plain(taken));
        model = model.filter((each) => !taken.includes(each));
      } else if (does === 'range' && grouped) {
        const all = inTime(model.filter(({ value }) => keyId(value.key) === keyId(group)));
        const within = all.filter((each) => each.time >= from && each.time <= to).slice(0, limit);
        expect(plain(map.range(group, from, to, limit))).toEqual(plain(within));
        expect([...map.scan(group)]).toHaveLength(all.length);
      } else if (does === 'list') {
        expect(plain(map)).toEqual(plain(model));
      } else if (does === 'commit') {
        await drive(checkpoint.commit(owners, { id: n, clock: { time: n } }));
        committed = structuredClone(model);
        if (sweeping()) seen.sweeps++;
      } else if (does === 'crash') await start(next, closes);
      expect(map.size).toBe(model.length);
    }
    for (const where of ['disk', 'heap', 'new folder']) {
      await start(where);
      expect(plain(map)).toEqual(plain(model));
    }
    for (const each of [home, ...killed]) await each.close?.();
  }

  const numRuns = Number(process.env.MAP_RUNS ?? 20);
  await fc.assert(fc.asyncProperty(steps, fc.constantFrom(0, 100_000, 400_000, 2 ** 24), check), {
    seed: 15,
    numRuns,
    endOnFailure: true,
  });
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(0);
});
