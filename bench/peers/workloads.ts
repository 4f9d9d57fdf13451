// The queries, and the input that each reads.
import type { InputName } from './inputs.js';

export interface Workload {
  title: string;
  input: InputName;
  /** Its state never stops growing, so ours reads as far as Flink, or for as long. */
  grows?: boolean;
  onDisk?: boolean;
}

const nexmark = (title: string, more?: Partial<Workload>): Workload => ({
  title: `Nexmark ${title}`,
  input: 'nexmark',
  ...more,
});

export const WORKLOADS = {
  words: { title: 'Word count', input: 'words' } as Workload,
  yahoo: { title: 'Yahoo query', input: 'yahoo' } as Workload,
  orders: { title: '1 KB JSON', input: 'orders' } as Workload,
  q1: nexmark('1, map'),
  q3: nexmark('3, join', { grows: true }),
  q4: nexmark('4, interval join'),
  q5: nexmark('5, hopping window'),
  q7: nexmark('7, highest bid'),
  q8: nexmark('8, window join'),
  q11: nexmark('11, sessions'),
  q18: nexmark('18, state on disk', { grows: true, onDisk: true }),
};

export type WorkloadName = keyof typeof WORKLOADS;
export const WORKLOAD_NAMES = Object.keys(WORKLOADS) as WorkloadName[];
export const isNexmark = (name: WorkloadName): boolean => WORKLOADS[name].input === 'nexmark';
