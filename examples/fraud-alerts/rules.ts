import { processByKey, type KeyContext } from 'rxjs-microbatch';

export interface Login {
  user: string;
  ok: boolean;
  at: number;
}

export interface Heartbeat {
  device: string;
  at: number;
}

export interface Alert {
  at: number;
  text: string;
}

const FAILURES_COUNT_FOR = 10 * 60_000;
const LONGEST_SILENCE = 30_000;

/** How far out of order events may arrive. Alerts wait this long. */
const lateness = '20s';

/** Three failed logins and then a success, within ten minutes. A user's state is the times of the recent failures. */
export const loginFraud = () =>
  processByKey({
    name: 'logins',
    timestamp: (login: Login) => login.at,
    lateness,
    onRecord(user: string, login, { state, time, emit, setTimer }: KeyContext<{ failures: number[] }, Alert>) {
      const failures = state.get()?.failures ?? [];
      if (login.ok) {
        if (failures.length >= 3) emit({ at: time, text: `${user} logged in after ${failures.length} failures` });
        state.remove();
      } else {
        state.set({ failures: [...failures, time] });
        setTimer(time + FAILURES_COUNT_FOR);
      }
    },
    onTimer(_, time, { state }) {
      const failures = state.get()?.failures.filter((at) => at + FAILURES_COUNT_FOR > time) ?? [];
      if (failures.length > 0) state.set({ failures });
      else state.remove();
    },
  });

/** A device that has been silent for 30 seconds, and its return. */
export const missedHeartbeats = () =>
  processByKey({
    name: 'devices',
    timestamp: (beat: Heartbeat) => beat.at,
    lateness,
    onRecord(device: string, _, context: KeyContext<{ lastSeen: number; silent: boolean }, Alert>) {
      const before = context.state.get();
      if (before) context.clearTimer(before.lastSeen + LONGEST_SILENCE);
      if (before?.silent) context.emit({ at: context.time, text: `${device} is back` });
      context.state.set({ lastSeen: context.time, silent: false });
      context.setTimer(context.time + LONGEST_SILENCE);
    },
    onTimer(device, time, { state, emit }) {
      state.set({ lastSeen: time - LONGEST_SILENCE, silent: true });
      emit({ at: time, text: `${device} has been silent for ${LONGEST_SILENCE / 1000} s` });
    },
  });
