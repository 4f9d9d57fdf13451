import { chownSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { HOST, portOr, type PortOption } from './ports.js';
import { run } from './run.js';
import { serviceOf, type Server } from './server.js';
import { findProgram, isRoot } from './tools.js';

export const PASSWORD = 'postgres-test-secret';

/** PostgreSQL and PgBouncer refuse to run as root, so root runs them as nobody. */
export const user = isRoot() ? { uid: 65534, gid: 65534 } : undefined;

export const addressAt = (port: number) => `postgres://tester:${PASSWORD}@${HOST}:${port}/postgres`;

const programOf = (name: string) => join(dirname(realpathSync(findProgram('initdb'))), name);

/** Runs one of PostgreSQL's programs in a server's folder. */
export function runIn(server: Server, program: string, args: string[]) {
  if (user) chownSync(server.directory, user.uid, user.gid);
  return run(programOf(program), args, { cwd: server.directory, ...user });
}

export function initialise(server: Server) {
  writeFileSync(server.path('password'), PASSWORD);
  const account = ['--username=tester', '--pwfile=password', '--auth=scram-sha-256'];
  return runIn(server, 'initdb', ['-D', 'data', ...account, '--encoding=UTF8', '--locale=C', '--no-sync']);
}

export function launch(server: Server, port: number) {
  const settings = [`listen_addresses=${HOST}`, `port=${port}`, 'unix_socket_directories=', 'deadlock_timeout=200ms'];
  settings.push('wal_retrieve_retry_interval=200ms');
  return server.start({
    command: programOf('postgres'),
    args: ['-D', server.path('data'), ...settings.flatMap((setting) => ['-c', setting])],
    user,
    shutdownSignal: 'SIGINT',
    // Ends every backend at once and recovers from the log at the next start. SIGKILL would leak shared memory.
    crashSignal: 'SIGQUIT',
    ready: (output) => /ready to accept (read.only )?connections/.test(output),
  });
}

/** PostgreSQL, with a superuser. */
export function startPostgres({ port: wanted }: PortOption = {}) {
  return serviceOf('postgres', async (server) => {
    const port = await portOr(wanted);
    await initialise(server);
    await launch(server, port);
    return { address: addressAt(port) };
  });
}
