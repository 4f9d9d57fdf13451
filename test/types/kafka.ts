// Compiled by test/unit/kafka/types.test.ts, and never run.
import type { Observable } from 'rxjs';
import { z } from 'zod';
import { type Batch, type BatchProgress, type Job, mapRecords, type Pair } from 'rxjs-microbatch';
import { avroOf, jsonOf, type KafkaMessage, kafkaStream, kafkaTable, runPartitioned } from 'rxjs-microbatch/kafka';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function records<Expected>(): <T>(
  stream: Observable<Batch<T>>,
  ...mismatch: Same<T, Expected> extends true ? [] : [T]
) => void;
declare const job: Job;
const input = { brokers: 'host:9092', topics: 'orders' };

const plain = kafkaStream(job, input);
records<KafkaMessage>()(plain);
const inline = kafkaStream(job, { ...input, value: (bytes) => bytes.length });
records<KafkaMessage<string, number>>()(inline);
const waiting = kafkaStream(job, {
  ...input,
  key: async (bytes, { offset }) => bytes.length > offset,
  value: 'buffer',
});
records<KafkaMessage<boolean, Buffer>>()(waiting);
const exact = kafkaStream(job, { ...input, key: 'json', value: jsonOf<{ id: bigint }>({ bigIntegers: 'bigint' }) });
records<KafkaMessage<unknown, { id: bigint }>>()(exact);
const schema = z.object({ id: z.string().transform(Number), note: z.string().optional() });
const checked = kafkaStream(job, {
  ...input,
  value: jsonOf({ schema }),
  key: avroOf<{ id: string }>({ registry: '' }),
});
records<KafkaMessage<{ id: string }, { id: number; note?: string | undefined }>>()(checked);
interface Order {
  id: number;
  note?: string;
  customer: { name: string; country: string } | null;
  items: { cents: number; tags: string[] }[];
}
const valueOf = <T>(value: (bytes: Buffer) => T) =>
  kafkaStream(job, { ...input, value }).pipe(mapRecords((m) => m.value!));
type Sale = { note?: string; customer: { country: string } | null; items: { cents: number }[] };
const fields = { note: true, customer: { country: true }, items: { cents: true } } as const;
records<Sale>()(valueOf(jsonOf<Order, typeof fields>({ fields })));
records<Sale>()(valueOf(jsonOf<Sale>({ fields, bigIntegers: 'string' })));
records<Sale>()(valueOf(jsonOf<Sale>({ fields: { note: true, customer: true, items: { cents: true } } })));
records<{ id: unknown; items: unknown }>()(valueOf(jsonOf({ fields: { id: true, items: { cents: true } } })));
records<Order>()(valueOf(jsonOf<Order>({ fields: ['id'] })));
records<z.output<typeof schema>>()(valueOf(jsonOf({ schema, fields: { id: true } })));
// A message that is an array comes whole, which its type has to allow.
const ofArray = jsonOf<Order[], typeof fields>({ fields });
records<Sale[]>()(valueOf(ofArray));
valueOf<ReturnType<typeof ofArray>>((): Order[] => []);
// @ts-expect-error The type has an id, which would not be built.
jsonOf<Order>({ fields });
// @ts-expect-error A customer has no such field.
jsonOf<Sale>({ fields: { note: true, customer: { country: true, land: true }, items: true } });
// @ts-expect-error A string has no fields.
jsonOf<Sale>({ fields: { note: { length: true }, customer: true, items: true } });
const table = kafkaTable(job, { brokers: input.brokers, topic: 'users', value: (bytes) => bytes.length });
records<Pair<string, number>>()(table);

void runPartitioned(
  { name: 'a', batchInterval: '1s', kafka: { ...input, value: (bytes) => bytes.length } },
  (_, messages) => messages.pipe(mapRecords(({ value }) => value?.toFixed())),
).stop({ timeout: '5s' });

// A program may build progress events itself, with only the fields of release 0.1.0.
const times = { time: 0, interval: 1000, schedulingDelay: 0, processingTime: 0 };
const counts = { records: 0, dropped: 0, late: 0, invalid: 0, dead: 0 };
const parts = { sources: [], outputs: [], state: [], pools: [] };
export const event: BatchProgress = { job: 'a', id: 1, empty: true, replayed: false, ...times, ...counts, ...parts };
