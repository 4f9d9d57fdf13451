// How test/fixtures/release-0.1.0 was written: this folder was copied into a checkout of commit 0402035, and this file
// run there with tsx. The fixtures are never written again.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startServices } from '../../services/index.js';
import { count, FIXTURES, openDatabases } from './program.js';

// A checkpoint from the future would make the test wait for its clock.
const [now, offset] = [Date.now, Date.now() - Date.UTC(2024, 0, 1)];
Date.now = () => now() - offset;

const { services, stop } = await startServices(['redis', 'mysql', 'postgres'], { own: true });
const databases = await openDatabases(services);
for (const store of ['directory', 'redis'] as const) {
  for (const end of ['stopped', 'crashed']) {
    const folder = join(FIXTURES, `${store}-${end}`);
    mkdirSync(folder, { recursive: true });
    await databases.load();
    // The partitions end up with different last batches, and empty ticks follow.
    await count(services, folder, store, ['a', 'b', 'c', 'a', '', '', '', '', '', '', '', ''], { maxRecords: 3 });
    if (end === 'crashed') {
      // PostgreSQL and the folder get this batch, Redis a partition and a half of it, and MySQL none.
      await databases.redis.hset('words', 'bad', 'text');
      await count(services, folder, store, ['a', 'a', 'b', 'bad', 'c', 'c']).catch((error) =>
        console.log(error.message),
      );
      await databases.redis.hdel('words', 'bad');
    }
    writeFileSync(join(folder, 'databases.json'), `${JSON.stringify(await databases.save())}\n`);
    rmSync(join(folder, 'checkpoint', 'upgrade', 'lock.mdb'), { force: true });
  }
}
await databases.close();
await stop();
