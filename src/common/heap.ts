interface V8 {
  getHeapSpaceStatistics(): { space_name: string; space_used_size: number }[];
  getHeapStatistics(): { heap_size_limit: number };
  setFlagsFromString(flags: string): void;
}

interface Host {
  readonly execArgv?: readonly string[];
  readonly env?: Record<string, string | undefined>;
  getBuiltinModule?(name: 'v8'): V8;
  getBuiltinModule?(name: 'vm'): { runInNewContext(code: string): unknown };
}

/** In bytes, garbage included. */
export interface HeapUse {
  /** By the old generation. */
  readonly used: number;
  /** Of the old generation. Past it V8 aborts. */
  readonly limit: number;
  /** By the young generation, all of which one collection can move to the old. On Node 24 that can be 64 MiB. */
  readonly young: number;
}

/** With both generations past this share of the limit, the next collection may be the one that aborts. */
const AT_RISK = 0.9;

const host = (globalThis as { process?: Host }).process;

/** For code that runs on Node alone, and can import `node:v8`. */
export function measureHeap(v8: V8): HeapUse {
  const flags = [host?.env?.NODE_OPTIONS, ...(host?.execArgv ?? [])].join(' ');
  const given = Number([...flags.matchAll(/--max.old.space.size=(\d+)/g)].at(-1)?.[1]) * 2 ** 20;
  const heap = { used: 0, young: 0, limit: given || v8.getHeapStatistics().heap_size_limit };
  for (const space of v8.getHeapSpaceStatistics())
    heap[space.space_name.startsWith('new_') ? 'young' : 'used'] += space.space_used_size;
  return heap;
}

/** A browser, or Node before 20.16, does not say. */
export function heapUse(): HeapUse | undefined {
  const v8 = host?.getBuiltinModule?.('v8');
  return v8 && measureHeap(v8);
}

/**
 * The heap's use, if that is more than this share of its limit. Only a collection tells how much of the young
 * generation is alive, so where that could decide whether V8 aborts, it has one done while there is still room.
 */
export function heapFullerThan(share: number): HeapUse | undefined {
  let heap = heapUse();
  if (heap && heap.used <= share * heap.limit && heap.used + heap.young > AT_RISK * heap.limit) {
    collectGarbage();
    heap = heapUse();
  }
  return heap && heap.used > share * heap.limit ? heap : undefined;
}

let gc: (() => void) | undefined;

function collectGarbage(): void {
  const [v8, vm] = [host!.getBuiltinModule!('v8'), host!.getBuiltinModule!('vm')];
  const ofNewContext = () => vm.runInNewContext('globalThis.gc') as typeof gc;
  if (!(gc ??= ofNewContext())) {
    v8.setFlagsFromString('--expose-gc');
    gc = ofNewContext();
    v8.setFlagsFromString('--no-expose-gc');
  }
  gc?.();
}
