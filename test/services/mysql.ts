import { writeFileSync } from 'node:fs';
import { HOST, portOr, type PortOption } from './ports.js';
import { run } from './run.js';
import { serviceOf } from './server.js';
import { findProgram, isRoot } from './tools.js';

const SET_UP = `CREATE DATABASE IF NOT EXISTS test CHARACTER SET utf8mb4;
CREATE USER IF NOT EXISTS tester@'${HOST}' IDENTIFIED BY 'mysql-test-secret';
GRANT ALL ON *.* TO tester@'${HOST}' WITH GRANT OPTION;
`;

/** MariaDB, with a database `test` and a user who may do anything. */
export function startMysql({ port: wanted }: PortOption = {}) {
  return serviceOf('mysql', async (server) => {
    const port = await portOr(wanted);
    const common = [
      '--no-defaults',
      `--datadir=${server.path('data')}`,
      `--tmpdir=${server.directory}`,
      '--innodb-log-file-size=32M',
      '--skip-name-resolve',
    ];
    // Given to the installer, --user would also make it change the owner of the system's PAM plugin.
    await run(findProgram('mariadb-install-db'), [...common, '--skip-test-db']);
    writeFileSync(server.path('set-up.sql'), SET_UP);
    await server.start({
      command: findProgram('mariadbd'),
      args: [
        ...common,
        ...(isRoot() ? ['--user=root'] : []),
        `--bind-address=${HOST}`,
        `--port=${port}`,
        `--socket=${server.path('socket')}`,
        `--init-file=${server.path('set-up.sql')}`,
        '--character-set-server=utf8mb4',
      ],
      ready: (output) => output.includes('ready for connections'),
    });
    return { address: `mysql://tester:mysql-test-secret@${HOST}:${port}/test` };
  });
}
