import { readdirSync, readFileSync } from 'node:fs';
import { createJob } from 'rxjs-microbatch';
import { redisStream } from 'rxjs-microbatch/redis';

test('redisStream uses the public API alone', () => {
  const folder = 'src/sources/redis';
  const imports = readdirSync(folder).flatMap((file) => [
    ...readFileSync(`${folder}/${file}`, 'utf8').matchAll(/import (?:type )?\{([^}]*)\} from '(\.\.[^']*)'/g),
  ]);
  expect(imports.map(([, , path]) => path)).toContain('../../index.js');
  // It cannot import these from /redis, which exports it.
  const others = imports.flatMap(([, names, path]) => (path === '../../index.js' ? [] : names.match(/\w{5,}/g)));
  expect(others.sort()).toEqual(['RedisClient', 'RedisConnection', 'redisPool']);
});

test.each([
  [{ stream: 'a' }, "redisStream: there is no option 'stream'"],
  [{ connection: undefined }, 'redisStream: connection is missing'],
  [{ connection: 'localhost' }, 'connection is not a URL'],
  [{ key: ['a', 'b'] }, 'key is not the name of a stream'],
  [{ start: '$' }, "'earliest' or 'latest'"],
  [{ until: true }, "until has to be 'end'"],
  [{ value: 'json' }, 'value has to be a function'],
  [{ maxRecords: 0 }, 'maxRecords is 0'],
])('redisStream refuses %j', (options, message) => {
  const job = createJob({ batchInterval: '1s' });
  expect(() => redisStream(job, { connection: 'redis://127.0.0.1:1', key: 's', ...options })).toThrow(message);
});
