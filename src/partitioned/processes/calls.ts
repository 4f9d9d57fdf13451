// A copy runs the program again, so it meets every call of runPartitioned that its parent made before the one it is for.
import { MicroBatchError, messageOf } from '../../common/errors.js';
import type { EarlierCall } from './messages.js';

const MAX_MESSAGE = 200;

const calls: { name: string; outcome?: EarlierCall['outcome'] }[] = [];

export const callsSoFar = (): EarlierCall[] => calls.map((call) => ({ ...call }));

export const hasCalled = (name: string): boolean => calls.some((call) => call.name === name);

export function noteCall(name: string, done?: Promise<void>): void {
  const call: (typeof calls)[number] = { name };
  calls.push(call);
  done?.then(
    () => (call.outcome = 'done'),
    (error) => {
      const code = error instanceof MicroBatchError ? error.code : 'USER_CODE';
      call.outcome = { code, message: messageOf(error).slice(0, MAX_MESSAGE) };
    },
  );
}

/** In a copy: which of its parent's calls the next one is. Calls with different names may come in any order. */
export function matchCall(name: string, wanted: string, earlier: readonly EarlierCall[]): 'own' | EarlierCall {
  const made = calls.filter((call) => call.name === name).length;
  const alike = earlier.filter((call) => call.name === name);
  return name === wanted && made === alike.length ? 'own' : (alike[made] ?? { name });
}
