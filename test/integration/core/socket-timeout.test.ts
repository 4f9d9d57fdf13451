// Real sockets, whose time limits run a hundred times faster.
import { once } from 'node:events';
import * as net from 'node:net';
import { lastValueFrom, toArray } from 'rxjs';
import { fromSocket } from 'rxjs-microbatch/node';
import { recordingLogger } from '../../support/virtual.js';

jest.mock('node:net', () => ({ ...jest.requireActual('node:net'), connect: jest.fn() }));
const { connect } = jest.requireActual('node:net');

const hurry = (socket) => socket.setTimeout((socket.timeout ?? 0) / 100);

test('each attempt to connect gets 10 s, and a connection may be silent for longer', async () => {
  const server = net.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const logger = recordingLogger();
  const linesOf = (options) =>
    lastValueFrom(fromSocket({ host: '127.0.0.1', port, logger, ...options }).pipe(toArray()));

  let client;
  net.connect.mockImplementation((options) => (client = connect(options).once('connect', () => hurry(client))));
  const silent = linesOf({ reconnect: false }).catch((error) => error);
  const [[peer]] = await Promise.all([once(server, 'connection'), once(client, 'connect')]);
  try {
    const limits = [];
    net.connect.mockImplementation((options) => {
      // Its name is never resolved, so it never gets an answer.
      const socket = connect({ ...options, host: 'localhost', lookup() {} });
      limits.push(socket.timeout);
      return hurry(socket);
    });
    await expect(linesOf({ reconnect: { retries: 1 } })).rejects.toMatchObject({
      code: 'CONNECTION_FAILED',
      message: expect.stringContaining('no answer within 10000ms'),
    });
    expect(limits).toEqual([10_000, 10_000]);
    expect(logger.lines).toEqual([expect.stringMatching(/no answer.*Reconnecting/)]);
  } finally {
    // By now it has been silent for as long as both attempts took.
    peer.end('at last\n');
    server.close();
  }
  expect(await silent).toEqual(['at last']);
});
