// Two minutes of events, in the groups in which they arrive.
import type { Heartbeat, Login } from './rules.js';

const second = (n: number) => Date.UTC(2024, 0, 1, 12, 0, n);
const failed = (user: string, ...seconds: number[]): Login[] =>
  seconds.map((n) => ({ user, ok: false, at: second(n) }));
const succeeded = (user: string, n: number): Login => ({ user, ok: true, at: second(n) });
const beats = (device: string, ...seconds: number[]): Heartbeat[] => seconds.map((n) => ({ device, at: second(n) }));

export const LOGINS = [
  [...failed('eve', 1, 4), succeeded('eve', 12)],
  // Eve's third failure arrives after her success, and happened before it.
  [...failed('eve', 9), ...failed('ann', 20, 25, 33)],
  // Ann's success arrives after three failures, and happened before the third.
  [succeeded('ann', 28)],
  [...failed('bob', 70, 75), succeeded('cat', 120)],
];

export const HEARTBEATS = [
  [...beats('pump', 0), ...beats('fan', 0), ...beats('valve', 0)],
  [...beats('pump', 40), ...beats('fan', 10)],
  // It closes the pump's gap of 40 seconds.
  beats('pump', 22),
  [...beats('pump', 65, 90, 120), ...beats('valve', 80)],
];
