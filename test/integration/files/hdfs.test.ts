import { once } from 'node:events';
import { request } from 'node:http';
import { memoryCheckpoint } from 'rxjs-microbatch';
import { webHdfs } from 'rxjs-microbatch/hdfs';
import { saveAsTextFiles } from 'rxjs-microbatch/node';
import { startHttpFs } from '../../services/hdfs.js';
import { describeWith } from '../../services/jest.js';
import { startProxy } from '../../services/proxy.js';
import { until } from '../../support/until.js';
import { expectOpeningOutput } from '../docs/server-sample.js';
import { exampleSuite } from './example.suite.js';
import { sinkContract } from './sink-contract.js';
import { sourceContract } from './source-contract.js';
import { failure, hdfsFolder, numbered, readAll, save, start, watch } from './support.js';

describeWith(['hdfs'], 'on HDFS', (services) => {
  const newFolder = () => hdfsFolder(services.hdfs.address);
  describe('sources', () => sourceContract(newFolder));
  describe('sinks', () => sinkContract(newFolder));

  test('the program of hdfs.md', async () => {
    await expectOpeningOutput('hdfs.md', { 'webhdfs://namenode:9870': (await newFolder()).root });
  });

  describeWith(['kafka'], 'with Kafka', (more) => exampleSuite(newFolder, more));

  describe('with HttpFS', () => {
    let gateway;
    beforeAll(async () => void (gateway = await startHttpFs(services.hdfs.rpcAddress)), 10 * 60_000);
    afterAll(() => gateway?.stop());
    const through = (folder) => ({ ...folder, root: gateway.address + folder.path });

    test("a folder that takes a batch's name at the last moment is left as it is", async () => {
      const folder = through(await newFolder());
      const real = webHdfs();
      const renameFolder = async (...args) => (await folder.put('out-1000/theirs', ''), real.renameFolder(...args));
      const fileSystem = { ...real, reportingTo: undefined, renameFolder };
      await expect(save([['a']], saveAsTextFiles(`${folder.root}/out`, { fileSystem }))).rejects.toEqual(
        failure('SINK_FAILED', /out-1000 already exists/),
      );
      expect([await folder.list(), await folder.list('out-1000')]).toEqual([['out-1000'], ['theirs']]);
    });

    test('safe mode is waited out, with or without the gateway', async () => {
      const folders = [await newFolder(), through(await newFolder())];
      await services.hdfs.safeMode('enter');
      const runs = folders.map(({ root }) => start((job) => job.stream(['a']).pipe(saveAsTextFiles(`${root}/out`))));
      const warned = Promise.all(runs.map((run) => run.logs(/safe mode.*Trying again/)));
      await warned.finally(() => services.hdfs.safeMode('leave'));
      for (const [n, folder] of folders.entries()) {
        await runs[n].done;
        expect([await readAll(folder.root), (await folder.list()).length]).toEqual([['a'], 1]);
      }
    });
  });

  describe('WebHDFS', () => {
    let folder, proxy, proxied;
    beforeEach(async () => {
      folder = await newFolder();
      proxy = await startProxy(services.hdfs.address);
      proxied = `webhdfs://127.0.0.1:${proxy.port}${folder.path}`;
    });
    afterEach(() => proxy.stop());

    test('a file that a writer holds open is not taken, though its size stands still', async () => {
      await folder.put('open', 'first\n');
      const { Location } = JSON.parse(await folder.call('POST', 'APPEND', 'open', { noredirect: true }));
      const appending = request(Location, { method: 'POST' });
      appending.write('second\n');
      await until(
        async () =>
          JSON.parse(await folder.call('GET', 'GET_BLOCK_LOCATIONS', 'open')).LocatedBlocks.isUnderConstruction,
      );

      const run = watch(folder.root, { existing: true });
      await folder.put('other', 'other');
      await run.sees('other');
      (await once(appending.end(), 'response'))[0].resume();
      await run.sees('second');
      expect(run.records()).toEqual(['other', 'first', 'second']);
    });

    test('acts as the user that it is given', async () => {
      const sink = saveAsTextFiles(`${folder.root}/out`, { fileSystem: webHdfs({ user: 'guest' }) });
      await expect(save([['a']], sink)).rejects.toEqual(
        failure('AUTHENTICATION_FAILED', /user=guest.*webHdfs\(\{ user/),
      );
      await folder.call('PUT', 'SETPERMISSION', '', { permission: 777 });
      await save([['a']], sink);
      expect(JSON.parse(await folder.call('GET', 'GETFILESTATUS', 'out-1000')).FileStatus.owner).toBe('guest');
    });

    test('a full quota fails the batch and leaves no partial output', async () => {
      await folder.call('PUT', 'SETQUOTA', '', { storagespacequota: 1000 });
      const sink = saveAsTextFiles(`${folder.root}/out`);
      await expect(save([['a', 'b']], sink, 2)).rejects.toEqual(failure('SINK_FAILED', /quota/i));
      // The DataNode hangs up on a long upload, often before its reason can be read.
      await expect(save([numbered(500_000)], sink, 2)).rejects.toEqual(failure('SINK_FAILED', /quota/i));
      expect(await folder.list()).toEqual([]);
    });

    test.each(['op=RENAME', 'op=MKDIRS', 'op=CREATE'])(
      'a batch is saved once when the reply to %s is lost',
      async (op) => {
        const lost = proxy.dropReplyTo(op);
        await start((job) => job.stream(['a']).pipe(saveAsTextFiles(`${proxied}/out`))).done;
        await lost;
        const [name, ...others] = await folder.list();
        expect([others, await folder.list(name)]).toEqual([[], ['_SUCCESS', 'part-00000']]);
      },
    );

    test.each(['op=LISTSTATUS', 'op=CREATE', 'op=RENAME'])('and with no retries, when that to %s is', async (op) => {
      const lost = proxy.dropReplyTo(op);
      const sink = saveAsTextFiles(`${proxied}/out`, { fileSystem: webHdfs({ retries: 0 }) });
      await start((job) => job.stream(['a']).pipe(sink), { checkpoint: memoryCheckpoint() }).done;
      await lost;
      expect([await readAll(folder.root), (await folder.list()).length]).toEqual([['a'], 1]);
    });

    test("a restart passes over another's folder that it may not enter", async () => {
      const options = { checkpoint: memoryCheckpoint() };
      const sink = saveAsTextFiles(`${folder.root}/out`, { fileSystem: webHdfs({ user: 'guest' }) });
      await folder.call('PUT', 'SETPERMISSION', '', { permission: 777 });
      await start((job) => job.stream(['a']).pipe(sink), options).done;
      await folder.put('out-9999999999999/_SUCCESS', '');
      await folder.call('PUT', 'SETPERMISSION', 'out-9999999999999', { permission: 700 });
      await start((job) => job.stream(['b']).pipe(sink), options).done;
      expect(await readAll(folder.root)).toEqual(['a', 'b']);
    });

    test('an outage in the middle of a batch leaves one folder and no draft', async () => {
      let first = true;
      function format(record) {
        if (first) {
          proxy.refuse();
          proxy.cut();
        }
        first = false;
        return record;
      }
      const run = start((job) => job.stream(['a']).pipe(saveAsTextFiles(`${proxied}/out`, { format })));
      await run.logs(/Trying again/);
      proxy.refuse(false);
      await run.done;
      expect([await readAll(folder.root), (await folder.list()).length]).toEqual([['a'], 1]);
    });

    test('fileStream waits out an outage', async () => {
      const run = watch(proxied, { fileSystem: webHdfs({ retries: 0 }) });
      await run.started();
      proxy.refuse();
      proxy.cut();
      await run.logs(/Still watching/);
      await folder.put('a', 'a');
      proxy.refuse(false);
      await run.sees('a');
      expect(run.records()).toEqual(['a']);
    });

    test('another NameNode is tried when one is down', async () => {
      await folder.put('a', 'a');
      proxy.refuse();
      await expect(readAll(proxied, { fileSystem: webHdfs({ retries: 0 }) })).rejects.toEqual(
        failure('CONNECTION_FAILED', `LISTSTATUS of ${proxied}`),
      );
      const fileSystem = webHdfs({ retries: 0, nameNodes: [new URL(services.hdfs.address).host] });
      expect(await readAll(proxied, { fileSystem })).toEqual(['a']);
    });

    test('the RPC port is pointed out', async () => {
      const directory = services.hdfs.rpcAddress.replace('hdfs', 'webhdfs');
      await expect(readAll(directory, { fileSystem: webHdfs({ retries: 0 }) })).rejects.toThrow(/HTTP port/);
    });
  });
});
