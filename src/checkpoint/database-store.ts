// What the checkpoint stores on a database server share. Each keeps a session's token and the number of its writes beside
// the values. The number makes a write that arrives twice harmless, and shows when the server has lost one.
import { setMaxListeners } from 'node:events';
import { Caller, type Call } from '../clients/database/caller.js';
import type { Lease } from '../clients/database/connection.js';
import type { RetryLimits } from '../clients/database/retry.js';
import { messageOf, MicroBatchError } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import { onAbort } from '../runtime/on-abort.js';
import { fenced } from './fenced.js';
import type { AfterOutage, CheckpointStore, StoreReader, StoreSession } from './store.js';

export type Changes = ReadonlyMap<string, Uint8Array | undefined>;

/** The token that the server holds, where the session's own was expected with all its writes. '' if there is none. */
export class Refused {
  constructor(readonly owner: string) {}
}

/** One job's checkpoint on a server. A token is `N:ID`, where N counts the sessions, and ID is random. */
export interface Backend<C> {
  /** Gives the session's token. Calling it again with the same id changes nothing. */
  takeOver(connection: C, id: string): Promise<string>;
  keys(connection: C, token: string): Promise<string[] | Refused>;
  get(connection: C, token: string, key: string): Promise<Uint8Array | undefined | Refused>;
  /** Reads a value whoever owns it, and writes nothing. */
  peek(connection: C, key: string): Promise<Uint8Array | undefined>;
  write(connection: C, token: string, number: number, changes: Changes): Promise<void | Refused>;
  /** Ours, for an error from the client. */
  explain(error: unknown, connection: C): unknown;
}

export interface Database<C> {
  readonly description: string;
  /** A sentence on how to make the server keep its writes. */
  readonly durability: string;
  readonly limits: RetryLimits;
  lease(): Lease<C>;
  backend(job: string): Backend<C>;
  jobs(connection: C): Promise<string[]>;
}

export const sessionNumber = (token: string): number => Number(/^(\d+):/.exec(token)?.[1] ?? 0);

export function databaseStore<C>(database: Database<C>): CheckpointStore {
  // The open sessions, such as a process's partitioned tasks, share one pool.
  let shared: Lease<C> | undefined;
  let sessions = 0;

  function share() {
    const lease = (shared ??= database.lease());
    const letGo = lease.pool.retain?.();
    sessions++;
    const release = async () => {
      letGo?.();
      if (--sessions > 0) return;
      shared = undefined;
      await lease.close();
    };
    return { lease, release };
  }

  return {
    description: database.description,
    read: () => readerOf(database, share()),
    async open(job, context) {
      const { lease, release } = share();
      const session = new DatabaseSession(job, database, new Caller(lease, database.limits), release, context?.logger);
      context?.waitingOn(() => session.waitingOn());
      const stopListening = context && onAbort(context.signal, () => session.abort());
      try {
        await session.begin();
        return session;
      } catch (error) {
        await session.close();
        throw error;
      } finally {
        stopListening?.();
      }
    },
  };
}

function readerOf<C>(database: Database<C>, shared: { lease: Lease<C>; release(): Promise<void> }): StoreReader {
  const caller = new Caller(shared.lease, database.limits);
  const closed = new AbortController();
  setMaxListeners(Infinity, closed.signal);
  let closing: Promise<void> | undefined;
  const call = <T>(job: string, work: (connection: C, backend: Backend<C>) => Promise<T>) => {
    const backend = database.backend(job);
    const attempt = (connection: C) =>
      work(connection, backend).catch((error) => Promise.reject(backend.explain(error, connection)));
    return caller.call(attempt, { signal: closed.signal });
  };
  return {
    jobs: () => call('', (connection) => database.jobs(connection)),
    get: (job, key) => call(job, (connection, backend) => backend.peek(connection, key)),
    close() {
      closed.abort();
      return (closing ??= shared.release());
    },
  };
}

class DatabaseSession<C> implements StoreSession {
  private readonly backend: Backend<C>;
  private readonly closed = new AbortController();
  private closing: Promise<void> | undefined;
  private token = '';
  private writes = 0;
  private lastWrite: Promise<void> = Promise.resolve();

  constructor(
    private readonly job: string,
    private readonly database: Database<C>,
    private readonly caller: Caller<C>,
    private readonly release: () => Promise<void>,
    private readonly logger: Logger | undefined,
  ) {
    this.backend = database.backend(job);
    setMaxListeners(Infinity, this.closed.signal);
  }

  async begin(): Promise<void> {
    const id = crypto.randomUUID();
    this.token = await this.call((connection) => this.backend.takeOver(connection, id));
  }

  keys(): Promise<string[]> {
    return this.call((connection) => this.backend.keys(connection, this.token));
  }

  get(key: string): Promise<Uint8Array | undefined> {
    return this.call((connection) => this.backend.get(connection, this.token, key));
  }

  write(changes: Changes, afterOutage?: AfterOutage): Promise<void> {
    const number = ++this.writes;
    // A connection that carries a plan is older than the sinks' writes of that batch, so it needs no confirming.
    const confirm = afterOutage ?? (changes.size > 0 ? async () => {} : undefined);
    const send = () => this.call((connection) => this.backend.write(connection, this.token, number, changes), confirm);
    // In turn, and none after a failure: a failed write may or may not have been applied.
    return (this.lastWrite = this.lastWrite.then(send));
  }

  waitingOn(): string | undefined {
    return this.caller.waitingOn();
  }

  abort(): void {
    this.closed.abort();
  }

  close(): Promise<void> {
    this.abort();
    return (this.closing ??= this.release());
  }

  private async call<T>(work: (connection: C) => Promise<T | Refused>, confirm?: Call['confirm']): Promise<T> {
    const attempt = (connection: C) =>
      work(connection).catch((error) => Promise.reject(this.backend.explain(error, connection)));
    const onRetry = (error: unknown, next: string) =>
      this.logger?.warn(`A call to the checkpoint of job '${this.job}' failed (${messageOf(error)}). ${next}`);
    const result = await this.caller.call(attempt, { signal: this.closed.signal, confirm, onRetry });
    if (!(result instanceof Refused)) return result;

    const { job, database, token } = this;
    if (result.owner !== token && sessionNumber(result.owner) >= sessionNumber(token))
      throw fenced(job, database.description);
    throw new MicroBatchError(
      'CHECKPOINT_FAILED',
      `${database.description} has lost writes to the checkpoint of job '${job}', through a crash, a failover or a deletion. ` +
        `Start the job again: it goes on from what is left, and refuses if a sink elsewhere is ahead of that. ${database.durability}`,
    );
  }
}
