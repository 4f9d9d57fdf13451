import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import fc from 'fast-check';
import { lastValueFrom, take, toArray } from 'rxjs';
import { createJob, foreachBatch, foreachRecord } from 'rxjs-microbatch';
import { fromSocket, socketStream, socketTextStream } from 'rxjs-microbatch/node';
import { until } from '../../support/until.js';
import { recordingLogger, thrownBy } from '../../support/virtual.js';

const servers = [];
afterEach(() => servers.splice(0).forEach((server) => server.close()));

async function serve(onClient, port = 0) {
  const server = createServer({ noDelay: true }, (socket) => onClient(socket.on('error', () => {})));
  servers.push(server);
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return server.address().port;
}

/** A port that this test has just given up. */
async function closedPort() {
  const port = await serve(() => {});
  await once(servers.pop().close(), 'close');
  return port;
}

const linesFrom = (options) => lastValueFrom(fromSocket({ reconnect: false, ...options }).pipe(toArray()));

function collecting(source, options) {
  const logger = recordingLogger();
  const job = createJob({ batchInterval: '10ms', logger });
  const seen = [];
  return {
    job,
    logger,
    seen,
    running: job.run(source(job, options).pipe(foreachRecord((record) => seen.push(record)))),
  };
}

test.each([
  ['UTF-8 with a byte-order mark', undefined, Buffer.from('\ufeff中文 😀\r\n\r\nlast'), ['中文 😀', '', 'last']],
  ['UTF-16 with a byte-order mark', undefined, Buffer.from('\ufeff中文 😀\r\nlast', 'utf16le'), ['中文 😀', 'last']],
  ['UTF-16', 'utf-16le', Buffer.from('a😀\nb\n', 'utf16le'), ['a😀', 'b']],
  ['GBK', 'gbk', Buffer.from('d6d0cec40d0ab2e2cad4', 'hex'), ['中文', '测试']],
])('%s arrives whole, wherever it is split', async (_, encoding, bytes, lines) => {
  let cuts;
  const port = await serve(async (socket) => {
    for (const [n, at] of cuts.entries()) {
      await new Promise((resolve) => socket.write(bytes.subarray(at, cuts[n + 1]), resolve));
      // Two turns of the event loop let the client read this piece by itself.
      for (const turn of [setImmediate, setImmediate]) await new Promise(turn);
    }
    socket.end();
  });
  const every = Array.from(bytes, (_, at) => at);
  const arrives = async (chosen) => {
    cuts = [0, ...chosen];
    expect(await linesFrom({ port, encoding })).toEqual(lines);
  };
  await fc.assert(fc.asyncProperty(fc.subarray(every), arrives), { seed: 3, numRuns: 15, examples: [[every]] });
});

test('a line that never ends fails at the limit, after the lines before it were written', async () => {
  const port = await serve((socket) => {
    socket.write('first\n');
    const flood = () => socket.write('x'.repeat(65536), (error) => error || flood());
    flood();
  });
  const { running, seen } = collecting(socketTextStream, { port });
  await expect(running).rejects.toMatchObject({
    code: 'LIMIT_EXCEEDED',
    message: expect.stringMatching(new RegExp(`${port}.*line 2 is longer than 1048576.*maxLineLength`)),
  });
  expect(seen).toEqual(['first']);
});

test('bytes that are not valid are an error, and the lines before them are delivered', async () => {
  const port = await serve((socket) => socket.end(Buffer.from('fine\ncaf\xe9 noir\n', 'latin1')));
  const { running, seen } = collecting(socketTextStream, { port });
  await expect(running).rejects.toMatchObject({
    code: 'DECODE_FAILED',
    message: expect.stringMatching(/line 2.*encoding/),
  });
  expect(seen).toEqual(['fine']);
});

test('waits with backoff for a server that is not there yet, reconnects when it hangs up, and says so', async () => {
  const port = await closedPort();
  const { job, running, seen, logger } = collecting(socketTextStream, {
    port,
    reconnect: { delay: '5ms', maxDelay: '20ms' },
  });
  await until(() => logger.lines.length >= 4);
  let clients = 0;
  await serve((socket) => socket.end(`client ${++clients}`), port);
  await until(() => seen.length >= 2);
  await Promise.all([job.stop(), running]);

  expect(seen.slice(0, 2)).toEqual(['client 1', 'client 2']);
  expect(logger.lines.slice(0, 4).map((line) => /ECONNREFUSED.*Reconnecting in (\d+)ms/.exec(line)[1])).toEqual([
    '5',
    '10',
    '20',
    '20',
  ]);
  expect(logger.lines).toContain(`socketTextStream: connected to 127.0.0.1:${port}.`);
  expect(logger.lines).toContain(`socketTextStream: 127.0.0.1:${port} closed the connection. Reconnecting in 5ms.`);
});

test.each([[false], [{ retries: 2, delay: 1 }]])(
  'with reconnect %j, a missing server is an error',
  async (reconnect) => {
    const failing = linesFrom({ port: await closedPort(), reconnect, logger: recordingLogger() });
    await expect(failing).rejects.toMatchObject({ code: 'CONNECTION_FAILED', cause: { code: 'ECONNREFUSED' } });
  },
);

test('half a line from a connection that was reset is not joined to the next', async () => {
  let clients = 0;
  const port = await serve(async (socket) => {
    if (++clients > 1) return socket.write('next\n');
    socket.write('whole\nhal');
    await until(() => seen.length === 1);
    return socket.resetAndDestroy();
  });
  const { job, running, seen, logger } = collecting(socketTextStream, { port });
  await until(() => seen.length === 2);
  await Promise.all([job.stop(), running]);
  expect([seen, logger.lines[0]]).toEqual([['whole', 'next'], expect.stringContaining('ECONNRESET')]);
});

test('a full buffer pauses the sender, and every line still arrives once', async () => {
  const [total, padding] = [60_000, 'x'.repeat(1000)];
  let sent = 0;
  const port = await serve(async (socket) => {
    while (sent < total) if (!socket.write(`${sent++} ${padding}\n`)) await once(socket, 'drain');
    socket.end();
  });
  const job = createJob({ batchInterval: '1ms' });
  let [next, mostAhead, largest] = [0, 0, 0];
  const slowSink = foreachBatch(async (batch) => {
    // Stays at work until the sender has stopped making progress.
    let before;
    await until(() => before === (before = sent), { every: 5 });
    [mostAhead, largest] = [Math.max(mostAhead, sent - next), Math.max(largest, batch.count())];
    for (const line of batch) if (parseInt(line) === next) next++;
  });
  await job.run(socketTextStream(job, { port, reconnect: false, maxBufferBytes: 1_000_000 }).pipe(slowSink));
  expect(next).toBe(total);
  expect(largest).toBeLessThan(1200);
  // Two buffers of ours, and what the kernel holds.
  expect(mostAhead).toBeLessThan(total * 0.75);
});

test('listens for several clients, keeps their lines apart, and frees its port', async () => {
  let port;
  const { job, running, seen } = collecting(socketTextStream, {
    listen: true,
    port: 0,
    onListening: (address) => (port = address.port),
  });
  await until(() => port);
  const [a, b] = [connect(port, '127.0.0.1'), connect(port, '127.0.0.1').resume()];
  a.write('from ');
  b.write('from b\n');
  await until(() => seen.length === 1);
  a.end('a');
  await until(() => seen.length === 2);
  await Promise.all([job.stop(), running, once(b, 'close')]);
  expect(seen).toEqual(['from b', 'from a']);
  expect(await serve(() => {}, port)).toBe(port);
});

test('takes 1,024 clients, and turns the next away with a warning', async () => {
  let port;
  const { job, running, seen, logger } = collecting(socketTextStream, {
    listen: true,
    port: 0,
    onListening: (address) => (port = address.port),
  });
  await until(() => port);
  const clients = [];
  try {
    while (clients.length < 1024) {
      clients.push(connect(port, '127.0.0.1').on('error', () => {}));
      await once(clients.at(-1), 'connect');
    }
    clients.forEach((client) => client.write('hello\n'));
    await until(() => seen.length === 1024);
    await once(connect(port, '127.0.0.1').resume(), 'close');
    expect(logger.lines).toEqual([expect.stringContaining('refused a client')]);
  } finally {
    await Promise.all([job.stop(), running]);
    clients.forEach((client) => client.destroy());
  }
});

test('a port that is taken is a clear error', async () => {
  const { running } = collecting(socketTextStream, { listen: true, port: await serve(() => {}) });
  await expect(running).rejects.toMatchObject({
    code: 'CONNECTION_FAILED',
    message: expect.stringMatching(/could not listen.*EADDRINUSE/),
  });
});

describe('socketStream', () => {
  async function* lengthPrefixed(chunks) {
    let pending = Buffer.alloc(0);
    for await (const chunk of chunks) {
      for (
        pending = Buffer.concat([pending, chunk]);
        pending.length > pending[0];
        pending = pending.subarray(pending[0] + 1)
      ) {
        yield JSON.parse(pending.subarray(1, pending[0] + 1));
      }
    }
  }

  test("reads the user's framing", async () => {
    const port = await serve((socket) => socket.end('\x03[1]\x04"ab"'));
    const { running, seen } = collecting(socketStream, { port, reconnect: false, decode: lengthPrefixed });
    await running;
    expect(seen).toEqual([[1], 'ab']);
  });

  test('fails, and does not reconnect, when the framing throws', async () => {
    const port = await serve((socket) => socket.write('\x011\x01{'));
    const { running, seen } = collecting(socketStream, { port, decode: lengthPrefixed });
    await expect(running).rejects.toMatchObject({ code: 'DECODE_FAILED', cause: { name: 'SyntaxError' } });
    expect(seen).toEqual([1]);
  });
});

test('fromSocket hangs up when it is unsubscribed', async () => {
  let closed;
  const port = await serve((socket) => ((closed = once(socket.resume(), 'close')), socket.write('a\nb\n')));
  expect(await lastValueFrom(fromSocket({ port }).pipe(take(1)))).toBe('a');
  await closed;
});

test.each([
  [{}, 'port is missing'],
  [{ port: '9999' }, "port is '9999'. Use a whole number from 1 to 65535"],
  [{ port: 1, encoding: 'klingon' }, "encoding is 'klingon'"],
  [{ port: 1, reconnect: { delay: 'soon' } }, "reconnect.delay is 'soon'"],
])('refuses the options %j', (options, message) => {
  expect(thrownBy(() => fromSocket(options))).toMatchObject({
    code: 'INVALID_OPTION',
    message: expect.stringContaining(message),
  });
});
