interface V8 {
  getHeapSpaceStatistics(): { space_name: string; space_used_size: number }[];
  getHeapStatistics(): { heap_size_limit: number };
}

interface Host {
  readonly execArgv?: readonly string[];
  readonly env?: Record<string, string | undefined>;
  getBuiltinModule?(name: 'v8'): V8;
}

/** The bytes of the heap's old generation, past whose limit V8 aborts. A browser, or Node before 20.16, does not say. */
export function heapUse(): { used: number; limit: number } | undefined {
  const host = (globalThis as { process?: Host }).process;
  const v8 = host?.getBuiltinModule?.('v8');
  if (!host || !v8) return undefined;
  const flags = [host.env?.NODE_OPTIONS, ...(host.execArgv ?? [])].join(' ');
  const given = Number([...flags.matchAll(/--max.old.space.size=(\d+)/g)].at(-1)?.[1]) * 2 ** 20;
  const old = v8.getHeapSpaceStatistics().filter((space) => !space.space_name.startsWith('new_'));
  return {
    used: old.reduce((sum, space) => sum + space.space_used_size, 0),
    limit: given || v8.getHeapStatistics().heap_size_limit,
  };
}
