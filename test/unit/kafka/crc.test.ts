import { once } from 'node:events';
import { createServer } from 'node:net';
import * as native from '@node-rs/crc32';
import { crc32c, loadFastCrc } from '../../../src/clients/kafka/crc.js';
import { until } from '../../support/until.js';
import { recordingLogger } from '../../support/virtual.js';

jest.mock('@node-rs/crc32', () => ({ crc32c: jest.fn(jest.requireActual('@node-rs/crc32').crc32c) }));

test('the checksum is the same in JavaScript and in the native package, which takes over once loaded', async () => {
  const [bytes, checkValue] = [Buffer.from('123456789'), 0xe3069283];
  const logger = recordingLogger();
  loadFastCrc(logger);
  expect(crc32c(bytes)).toBe(checkValue);
  expect(native.crc32c).not.toHaveBeenCalled();
  await until(() => {
    expect(crc32c(bytes)).toBe(checkValue);
    return native.crc32c.mock.calls.length > 0;
  });
  expect(logger.lines).toEqual([]);
});

test.each([
  ['kafkaStream', (kafka, job, access) => kafka.kafkaStream(job, { ...access, topics: 'in' })],
  [
    'kafkaSink',
    (kafka, job, access) =>
      job.stream(['a']).pipe(kafka.kafkaSink({ ...access, topic: 'out', message: (value) => ({ value }) })),
  ],
])("without the package, %s has the job's logger give the fix, once in a process", async (_, streamOf) => {
  jest.resetModules();
  jest.doMock('@node-rs/crc32', () => {
    throw Object.assign(new Error('Cannot find it'), { code: 'MODULE_NOT_FOUND' });
  });
  const [core, kafka] = [await import('rxjs-microbatch'), await import('rxjs-microbatch/kafka')];
  const server = createServer((socket) => socket.destroy());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const logger = recordingLogger();
  try {
    for (let jobs = 0; jobs < 2; jobs++) {
      const job = core.createJob({ batchInterval: 10, logger });
      const stream = streamOf(kafka, job, { brokers: `127.0.0.1:${server.address().port}`, connectTimeout: 50 });
      await expect(job.run(stream.pipe(core.foreachBatch(() => {})))).rejects.toMatchObject({
        code: 'CONNECTION_FAILED',
      });
    }
  } finally {
    server.close();
  }
  expect(logger.lines.filter((line) => line.includes('checksum'))).toEqual([
    expect.stringMatching(/far slower.* run: npm install --include=optional @node-rs\/crc32@1$/),
  ]);
});
