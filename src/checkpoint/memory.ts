import { fenced } from './fenced.js';
import type { CheckpointStore, StoreSession } from './store.js';

/**
 * A checkpoint that lasts as long as this object does. A job that is created again with it resumes, which suits tests.
 * It is also how a Kafka job says that it accepts losing its state when the process ends.
 */
export function memoryCheckpoint(): CheckpointStore {
  const description = 'memoryCheckpoint()';
  const jobs = new Map<string, { values: Map<string, Uint8Array>; owner: StoreSession }>();
  return {
    description,
    open(job) {
      const values = jobs.get(job)?.values ?? new Map<string, Uint8Array>();
      const session: StoreSession = {
        keys: () => [...values.keys()],
        get: (key) => values.get(key),
        write(changes) {
          if (jobs.get(job)?.owner !== session) throw fenced(job, description);
          for (const [key, value] of changes) {
            if (value) values.set(key, new Uint8Array(value));
            else values.delete(key);
          }
        },
        close() {},
      };
      jobs.set(job, { values, owner: session });
      return session;
    },
    read: () => ({ jobs: () => [...jobs.keys()], get: (job, key) => jobs.get(job)?.values.get(key), close() {} }),
  };
}
