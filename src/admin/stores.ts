import { fileURLToPath } from 'node:url';
import { directoryCheckpoint } from '../checkpoint/directory.js';
import { mysqlCheckpoint } from '../checkpoint/mysql-checkpoint.js';
import { postgresCheckpoint } from '../checkpoint/postgres-checkpoint.js';
import { redisCheckpoint } from '../checkpoint/redis-checkpoint.js';
import type { CheckpointStore } from '../checkpoint/store.js';
import type { Check } from '../common/check.js';

/** A store, the path of a `directoryCheckpoint`, or the URL of Redis, PostgreSQL or MySQL. */
export type StoreLocation = CheckpointStore | string;

/** No message here shows the location, since it may hold a password. */
export function storeAt(check: Check, location: StoreLocation, table?: string): CheckpointStore {
  const scheme = typeof location === 'string' ? /^([a-z][a-z\d+.-]+):\//i.exec(location)?.[1].toLowerCase() : undefined;
  const options = table === undefined ? {} : { table };
  if (scheme === 'postgres' || scheme === 'postgresql') return postgresCheckpoint(location as string, options);
  if (scheme === 'mysql' || scheme === 'mariadb') return mysqlCheckpoint(location as string, options);
  if (table !== undefined) check.refuse('a table goes only with the URL of PostgreSQL or MySQL. Leave it out.');
  if (scheme === 'redis' || scheme === 'rediss') return redisCheckpoint(location as string);
  if (scheme === 'file') return directoryCheckpoint(fileURLToPath(location as string));

  const looksLikeLogin = typeof location === 'string' && /:[^\\/].*@|password=/i.test(location);
  if (typeof location === 'string' && location !== '' && !scheme && !looksLikeLogin)
    return directoryCheckpoint(location);
  if (typeof (location as CheckpointStore | undefined)?.open !== 'function')
    check.refuse(
      "the store is not known. Use a folder's path, or a URL that starts with redis://, postgres:// or mysql://.",
    );
  if (!(location as CheckpointStore).read)
    check.refuse('the store cannot be read without taking a job over. Give it a read method.');
  return location as CheckpointStore;
}
