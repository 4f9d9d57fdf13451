import { input } from 'playground';
import {
  createJob,
  keyBy,
  print,
  processByKey,
  type KeyContext,
} from 'rxjs-microbatch';

// A device's state is the time of its timer.
type Context = KeyContext<number, string>;

const job = createJob({ batchInterval: '1s' });

const alerts = job.stream(input<string>()).pipe(
  keyBy((device) => device),
  processByKey({
    onRecord(_device, _beat, context: Context) {
      const deadline = context.state.get();
      if (deadline) context.clearTimer(deadline);
      context.state.set(context.time + 3000);
      context.setTimer(context.time + 3000);
    },
    onTimer(device, _time, context) {
      context.state.remove();
      context.emit(`${device} is silent`);
    },
  }),
);

await job.run(alerts.pipe(print()));
