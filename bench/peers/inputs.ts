// The inputs, and the counts that they must give. Each is one cycle of messages, repeated with later times and new ids.
import { adEvents, CAMPAIGNS } from '../../examples/yahoo-benchmark/events.js';
import { seededRandom } from '../harness.js';
import { orders } from '../orders.js';
import { idsAfter, nexmarkEvents } from './nexmark.js';

export const PARTITIONS = 2;
/** Records in one Kafka record batch. */
export const BATCH = 500;
/** A record batch for each partition. Every size is a multiple of this. */
export const STEP = BATCH * PARTITIONS;
export const CYCLE = 100_000;
/** A window, which is also the event time that a cycle covers. */
export const WINDOW = 10_000;
export const START = Date.UTC(2024, 0, 1);
const PACE = { start: START, step: WINDOW / CYCLE };

export interface Message {
  value: string;
  time: number;
  /** What the message adds one to. Yahoo's keys are also counted by window. */
  keys: string[];
}

/** Ten words to a line, from 10,000, with frequencies that fall off as in natural text. */
function lines(): Message[] {
  const random = seededRandom();
  const vocabulary = new Set<string>();
  while (vocabulary.size < 10_000) {
    vocabulary.add(String.fromCharCode(...Array.from({ length: 3 + random(7) }, () => 97 + random(26))));
  }
  const words = [...vocabulary];
  const word = () => words[Math.floor((words.length + 1) ** (random(1e6) / 1e6)) - 1];
  return Array.from({ length: CYCLE }, (_, n) => {
    const keys = Array.from({ length: 10 }, word);
    return { value: keys.join(' '), time: START + Math.floor((n * WINDOW) / CYCLE), keys };
  });
}

function events(): Message[] {
  const campaigns = new Map(CAMPAIGNS);
  return Array.from(adEvents(CYCLE, { start: START, perSecond: (CYCLE * 1000) / WINDOW }), (event) => ({
    value: JSON.stringify(event),
    time: Number(event.event_time),
    keys: event.event_type === 'view' ? [campaigns.get(event.ad_id)!] : [],
  }));
}

const purchases = (): Message[] =>
  Array.from(orders(CYCLE, PACE), (order) => ({
    value: JSON.stringify(order),
    time: order.time,
    keys: order.items.flatMap(({ quantity }) => Array(quantity).fill(order.shipping.city)),
  }));

const auctions = (): Message[] =>
  Array.from(nexmarkEvents(CYCLE, PACE), (event) => ({ value: JSON.stringify(event), time: event.time, keys: [] }));

/** `millions` lasts the fastest JVM through its run on two cores. `moves` is what a cycle adds to each JSON field. */
const KINDS = {
  words: { make: lines, millions: 72, moves: {} },
  yahoo: { make: events, millions: 105, moves: { event_time: WINDOW } },
  orders: { make: purchases, millions: 36, moves: {} },
  nexmark: { make: auctions, millions: 60, moves: { time: WINDOW, expires: WINDOW, ...idsAfter(CYCLE) } },
};

export type InputName = keyof typeof KINDS;

export class Input {
  readonly messages: Message[];
  readonly moves: Record<string, number>;
  readonly longRun: number;
  readonly bytesEach: number;

  constructor(readonly name: InputName) {
    const { make, millions, moves } = KINDS[name];
    [this.messages, this.moves, this.longRun] = [make(), moves, millions * 1e6];
    this.bytesEach = this.messages.reduce((sum, { value }) => sum + Buffer.byteLength(value) + 12, 0) / CYCLE;
  }

  /** Every count after the first `records`, worked out with no Kafka and no stream processor. */
  expected(records: number): Map<string, number> {
    const counts = new Map<string, number>();
    const whole = this.#tally(CYCLE);
    for (let at = 0; at < records; at += CYCLE) {
      for (const [start, tally] of records - at >= CYCLE ? whole : this.#tally(records - at)) {
        const suffix = this.name === 'yahoo' ? `@${start + (at / CYCLE) * WINDOW}` : '';
        for (const [key, count] of tally) counts.set(key + suffix, (counts.get(key + suffix) ?? 0) + count);
      }
    }
    return counts;
  }

  #tally(records: number) {
    const windows = new Map<number, Map<string, number>>();
    for (const { time, keys } of this.messages.slice(0, records)) {
      const start = time - (time % WINDOW);
      const tally = windows.get(start) ?? new Map<string, number>();
      windows.set(start, tally);
      for (const key of keys) tally.set(key, (tally.get(key) ?? 0) + 1);
    }
    return windows;
  }
}
