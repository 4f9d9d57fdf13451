// Every stored value starts with "MB", the format version and a checksum of the rest.
import { murmur2 } from '../batch/partitioner.js';

/** Version 2 only adds to version 1, so one reader serves both. */
export const FORMAT_VERSION = 2;

const MAGIC = 0x4d42;
const HEADER = 8;

export function seal(payload: Uint8Array, version = FORMAT_VERSION): Uint8Array {
  const sealed = new Uint8Array(HEADER + payload.length);
  const view = new DataView(sealed.buffer);
  view.setUint16(0, MAGIC);
  view.setUint16(2, version);
  view.setInt32(4, murmur2(payload));
  sealed.set(payload, HEADER);
  return sealed;
}

/** `undefined` if this is not one of our values. The payload is there only if its checksum is right. */
export function unseal(sealed: Uint8Array): { version: number; payload: Uint8Array | undefined } | undefined {
  const view = new DataView(sealed.buffer, sealed.byteOffset, sealed.byteLength);
  if (sealed.length < HEADER || view.getUint16(0) !== MAGIC || view.getUint16(2) === 0) return undefined;
  const payload = sealed.subarray(HEADER);
  return { version: view.getUint16(2), payload: view.getInt32(4) === murmur2(payload) ? payload : undefined };
}
