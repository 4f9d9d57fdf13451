import type * as Native from '@node-rs/crc32';
// @ts-expect-error -- typed below
import portableCrc32c from 'kafkajs/src/protocol/recordBatch/crc32C/index.js';
import { messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { loadNative } from '../../common/packages.js';

let compute = portableCrc32c as (bytes: Buffer) => number;
let asked = false;

/** The checksum of a record batch. It is computed in JavaScript until the native package has loaded, if it ever does. */
export const crc32c = (bytes: Buffer): number => compute(bytes);

/** Starts to load the native package. Only the first call in a process does anything, so a warning comes once. */
export function loadFastCrc(logger: Logger): void {
  if (asked) return;
  asked = true;
  loadNative<typeof Native>('@node-rs/crc32', 'A fast checksum').then(
    (native) => (compute = native.crc32c),
    (error) => logger.warn(`Kafka's checksums are computed in JavaScript, which is far slower. ${messageOf(error)}`),
  );
}
