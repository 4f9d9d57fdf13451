import type * as Native from '@node-rs/crc32';
// @ts-expect-error -- typed below
import portableCrc32c from 'kafkajs/src/protocol/recordBatch/crc32C/index.js';
import { loadNative } from '../../common/packages.js';

let compute: ((bytes: Buffer) => number) | undefined;

/** The checksum of a record batch. It is computed in JavaScript until the native package has loaded, if it ever does. */
export function crc32c(bytes: Buffer): number {
  if (!compute) {
    compute = portableCrc32c as typeof crc32c;
    loadNative<typeof Native>('@node-rs/crc32', 'A fast checksum').then(
      (native) => (compute = native.crc32c),
      () => {},
    );
  }
  return compute(bytes);
}
