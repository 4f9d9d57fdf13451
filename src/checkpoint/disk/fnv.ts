const { imul } = Math;

/** FNV-1a. To go on from other bytes, pass their hash. */
export function fnv(bytes: Uint8Array, from = 0, to = bytes.length, hash = 0x811c9dc5 | 0): number {
  while (from < to) hash = imul(hash ^ bytes[from++], 0x01000193);
  return hash;
}
