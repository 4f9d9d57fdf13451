import { Subscription } from 'rxjs';
import { until } from './until.js';

/** A scheduler on whose clock work takes no time. It skips each wait as soon as `ready` holds. */
export function skippingScheduler(ready: () => boolean = () => true) {
  let time = 0;
  return {
    now: () => time,
    schedule(work: () => void, delay = 0) {
      const subscription = new Subscription();
      void until(() => subscription.closed || ready()).then(() => {
        if (subscription.closed) return;
        time += delay;
        work();
      });
      return subscription;
    },
  };
}
