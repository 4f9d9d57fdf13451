// A look at a checkpoint that is someone else's.
import type { Coroutine } from '../runtime/eventually.js';
import { decodeValue } from '../state/codec.js';
import type { Head } from './checkpoint.js';
import { decodeMark, RUN, type RunMark } from './run-mark.js';
import type { StoreReader } from './store.js';
import { StoredValues, useStore } from './stored-values.js';

export interface Glimpse {
  readonly mark: RunMark | undefined;
  /** Missing if the job has no checkpoint. */
  readonly head: Head | undefined;
  readonly sealedHead: Uint8Array | undefined;
}

export const titleOf = (job: string, store: string): string => `The checkpoint of job '${job}' in ${store}`;

/** Checked reads of whatever `get` gives. */
export function valuesFrom(title: string, get: (key: string) => ReturnType<StoreReader['get']>): StoredValues {
  const never = () => {
    throw new Error('it is open for reading only');
  };
  return new StoredValues({ get, keys: never, write: never, close() {} }, title);
}

export function* peek(reader: StoreReader, store: string, job: string): Coroutine<Glimpse> {
  const title = titleOf(job, store);
  const sealedHead = yield* useStore(title, 'read', () => reader.get(job, 'head'));
  const mark = decodeMark(yield* useStore(title, 'read', () => reader.get(job, RUN)));
  const head = sealedHead && (decodeValue(yield* valuesFrom(title, () => sealedHead).read('head')) as Head);
  return { mark, head, sealedHead };
}

export const lastTimeOf = ({ head }: Glimpse): number => head?.committed?.clock.time ?? -Infinity;
