interface V8 {
  getHeapSpaceStatistics(): { space_name: string; space_used_size: number }[];
  getHeapStatistics(): { heap_size_limit: number };
  setFlagsFromString(flags: string): void;
}

interface Modules {
  v8: V8;
  vm: { runInNewContext(code: string): unknown };
  os: { totalmem(): number };
  worker_threads: { resourceLimits: { maxYoungGenerationSizeMb?: number } };
}

interface Host {
  readonly execArgv?: readonly string[];
  readonly env?: Record<string, string | undefined>;
  readonly versions: { readonly node: string };
  constrainedMemory?(): number | undefined;
  getBuiltinModule?<Name extends keyof Modules>(name: Name): Modules[Name];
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

const MIB = 2 ** 20;
/** With both generations past this share of the limit, the next collection may be the one that aborts. */
const AT_RISK = 0.9;
/** V8 cannot fill all of its pages, so it may abort with this much of even a small heap unused. */
export const UNUSABLE = 8 * MIB;
/** Even then, this share has to be taken between two collections. */
const LEAST_STEP = 0.02;
/** V8 collects by itself once half of the room that its last collection left is taken. This is a little more. */
const PAST_GARBAGE = 0.6;

const host = (globalThis as { process?: Host }).process;
let builtIn: V8 | undefined;
let limit: number | undefined;

/**
 * V8 gives only the limit of the whole heap: the old generation and three semi-spaces, whose size is a power of two.
 * All sizes here are in MiB.
 */
function oldGenerationOf(whole: number): number {
  const young = host?.getBuiltinModule?.('worker_threads').resourceLimits.maxYoungGenerationSizeMb;
  const flags = [host?.env?.NODE_OPTIONS, ...(host?.execArgv ?? [])].join(' ');
  const flag = (name: string) => Number([...flags.matchAll(RegExp(`--max.${name}.size="?(\\d+)`, 'g'))].at(-1)?.[1]);

  // A size that does not add up is not the one that V8 goes by.
  if (Number.isInteger(Math.log2((whole - flag('old.space')) / 3))) return flag('old.space');
  const semi =
    flag('semi.space') || (flag('heap') ? semiSpaceFor(2 * whole) : young ? young / 3 : semiSpaceFor(memory()));
  const old = whole - 3 * 2 ** Math.ceil(Math.log2(semi));
  return old > 0 ? old : whole;
}

/** What V8 chooses on a machine with so much memory. */
function semiSpaceFor(memory: number): number {
  const most = parseInt(host!.versions.node) >= 24 ? 64 : 16;
  return memory <= 512 ? 1 : most * Math.min(1, memory / 4096);
}

function memory(): number {
  return Math.min(host?.constrainedMemory?.() || Infinity, host?.getBuiltinModule?.('os').totalmem() ?? Infinity) / MIB;
}

/** For code that runs on Node alone, and can import `node:v8`. */
export function measureHeap(v8: V8): HeapUse {
  limit ??= oldGenerationOf(v8.getHeapStatistics().heap_size_limit / MIB) * MIB;
  const heap = { used: 0, young: 0, limit };
  for (const space of v8.getHeapSpaceStatistics())
    heap[space.space_name.startsWith('new_') ? 'young' : 'used'] += space.space_used_size;
  return heap;
}

/** A browser, or Node before 20.16, does not say. */
export function heapUse(): HeapUse | undefined {
  builtIn ??= host?.getBuiltinModule?.('v8');
  return builtIn && measureHeap(builtIn);
}

/** The least that the old generation has been seen to hold since `heapFullerThan` last had it collected. */
let alive = 0;

/**
 * The heap's use, if more than this share of its limit is alive. Only a collection tells, and that holds up the process
 * for seconds if the heap is large. So it has another done only when there is more in the heap than the garbage of a
 * steady job explains, or V8 may be about to abort. Until then it says no.
 */
export function heapFullerThan(share: number): HeapUse | undefined {
  let heap = heapUse();
  if (!heap) return undefined;
  const { used, young, limit } = heap;
  alive = Math.min(alive, used);
  const unexplained = used > Math.max(share * limit, alive + PAST_GARBAGE * (limit - alive));
  const safe = Math.min(AT_RISK * limit, limit - UNUSABLE);
  const atRisk = used + young > Math.max(share * limit, safe, alive + LEAST_STEP * limit);
  if (!unexplained && !atRisk) return undefined;
  collectGarbage();
  heap = heapUse()!;
  alive = heap.used;
  return alive > share * limit ? heap : undefined;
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
  // V8 aborts after four collections in a row that free little, and this one is not to count among them.
  v8.setFlagsFromString('--no-detect-ineffective-gcs-near-heap-limit');
  gc?.();
  v8.setFlagsFromString('--detect-ineffective-gcs-near-heap-limit');
}
