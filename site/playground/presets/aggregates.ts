import { input } from 'playground';
import {
  agg,
  aggregateByKey,
  createJob,
  keyBy,
  print,
} from 'rxjs-microbatch';

type Order = { shop: string; buyer: string; cents: number };

const job = createJob({ batchInterval: '2s' });

const totals = job.stream(input<Order>()).pipe(
  keyBy((order) => order.shop),
  aggregateByKey({
    orders: agg.count(),
    cents: agg.sum((order) => order.cents),
    buyers: agg.distinct((order) => order.buyer),
  }),
);

await job.run(totals.pipe(print()));
