import { groupBy } from '../../common/group-by.js';
import { MAX_TIMER } from '../../common/duration.js';
import { giveBack } from '../spare-buffers.js';
import type { Spilled } from '../spill.js';
import type { Broker } from './broker.js';
import type { Cluster } from './cluster.js';
import { BrokerError } from './errors.js';
import { fetchFrom, type FetchResult } from './fetch.js';
import type { Isolation, Offsets } from './offsets.js';
import { type Fetched, PartitionReader, type ReaderOptions } from './partition-reader.js';
import { PositionCheck } from './position-check.js';
import { Route } from './route.js';
import { nameOf } from './topic-partition.js';

export interface FetcherOptions {
  readonly isolation: Isolation;
  readonly rack: string | undefined;
  /** The bound on the buffers of all readers together, unless there is an `Overflow`. */
  readonly maxBufferBytes: number;
  /** The pause after a fetch that caught up, so that a trickle of records is not fetched one by one. */
  readonly linger: number;
}

/** Lets the buffers outgrow memory. */
export interface Overflow {
  /** Takes the place of `maxBufferBytes`. Call the fetcher's `schedule` when it has risen. */
  readonly limit: number;
  overflows(bytesInMemory: number, replay: boolean): boolean;
  spill(bytes: Buffer): Spilled | undefined;
}

/** How many more bytes a reader may buffer. */
type Room = (reader: PartitionReader) => number;

const MAX_FETCH_BYTES = 4 * 2 ** 20;
const MIN_FETCH_BYTES = 64 * 2 ** 10;
const LONG_POLL = 500;
/** While a partition is left out of a fetch, the fetch must return soon, to let it back in. */
const SHORT_POLL = 20;
/** Too short a time between two fetches for a topic to be deleted, made anew and filled. */
const UNBROKEN = 100;

/**
 * Reads ahead for any number of partitions, with one request at a time to each broker. It knows nothing of groups or
 * jobs: readers come and go while it runs, and a failure in one partition stops only that reader.
 */
export class Fetcher {
  /** In the order in which to ask for them: a reader that was served goes to the back. */
  private readonly routes = new Map<PartitionReader, Route>();
  private readonly busyBrokers = new Set<Broker>();
  /**
   * The brokers whose last fetch caught up and gave records, each with a function that ends the pause after it. Their
   * next fetch does not wait for records, so that a batch can wait for that fetch.
   */
  private readonly flowing = new Map<Broker, () => void>();
  /** Those that a batch waits for, each with a function to call when it has answered one more fetch. */
  private readonly hurried = new Map<Broker, () => void>();
  private freshening: { time: number; done: Promise<unknown> } | undefined;
  private readonly waiters = new Set<(room: Room) => void>();
  private readonly positions: PositionCheck;
  private scheduled = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly offsets: Offsets,
    readonly options: FetcherOptions,
    private readonly overflow?: Overflow,
  ) {
    this.positions = new PositionCheck(cluster, offsets, options.isolation);
  }

  /** Where the reader's log ends. A new leader gives no answer until it shows all that the old one did (KIP-207). */
  async endOf(reader: PartitionReader): Promise<number> {
    return (await this.offsets.findAll([reader], 'latest', this.options.isolation)).get(nameOf(reader))!;
  }

  /** Why some reader is getting nothing, if one is. */
  get trouble(): string | undefined {
    return [...this.routes.keys()].find(({ trouble }) => trouble)?.trouble;
  }

  /** Starts to read a partition. A fetch has one answer for each, so an earlier reader of it fails. */
  add(options: ReaderOptions): PartitionReader {
    for (const earlier of this.routes.keys()) {
      if (earlier.partition === options.partition && earlier.topic === options.topic && !earlier.stopped)
        earlier.error ??= this.cluster.explain(
          `read ${nameOf(earlier)}`,
          new Error('another reader has taken its place'),
        );
    }
    const reader = new PartitionReader(options, () => this.schedule());
    this.routes.set(reader, new Route(reader, this.cluster));
    this.schedule();
    return reader;
  }

  remove(reader: PartitionReader): void {
    this.routes.delete(reader);
    this.schedule();
  }

  /**
   * Fetches what has arrived during a `linger` or while the last batch held up the process, so that it need not wait
   * for the batch after this one. It does so once for each batch time, and waits for no longer than a `linger`. Where a
   * fetch is waiting for records, nothing has arrived.
   */
  freshen(time: number): Promise<unknown> | undefined {
    if (this.freshening?.time === time) return this.freshening.done;
    // One that has not answered the last batch yet is far away, or silent.
    const prompt = [...this.flowing].filter(([broker]) => !this.hurried.has(broker));
    if (prompt.length === 0) return undefined;
    const answers = prompt.map(([broker, wake]) => {
      wake();
      return new Promise<void>((answered) => this.hurried.set(broker, answered));
    });
    this.freshening = { time, done: this.cluster.within(this.options.linger, Promise.all(answers)) };
    return this.freshening.done;
  }

  /** Waits until each reader holds `wanted` records, or is caught up, full, in trouble or removed; or for `timeout` ms. */
  async fill(readers: readonly PartitionReader[], wanted: (index: number) => number, timeout: number): Promise<void> {
    const short = (reader: PartitionReader, index: number) =>
      reader.behind && reader.records < wanted(index) && reader.trouble === undefined && this.routes.has(reader);
    const filled = (room: Room) =>
      this.cluster.closed || !readers.some((reader, index) => short(reader, index) && room(reader) > 0);
    if (!readers.some(short) || filled(this.room())) return;
    await new Promise<void>((resolve) => {
      const finish = () => {
        clearTimeout(timer);
        this.waiters.delete(check);
        resolve();
      };
      const check = (room: Room) => filled(room) && finish();
      const timer = setTimeout(finish, Math.min(timeout, MAX_TIMER));
      this.waiters.add(check);
    });
  }

  /** A reader with nothing may always fetch, so that none is starved. */
  private room(): Room {
    const limit = this.overflow?.limit ?? this.options.maxBufferBytes;
    let free = limit;
    let active = 0;
    for (const reader of this.routes.keys()) {
      free -= reader.bytes;
      if (reader.behind) active++;
    }
    const share = limit / Math.max(1, active);
    return (reader) => Math.max(Math.min(free, share - reader.bytes), reader.records === 0 ? 1 : 0);
  }

  /** Starts the fetches that there is room for. */
  schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    queueMicrotask(() => {
      this.scheduled = false;
      const room = this.room();
      this.waiters.forEach((check) => check(room));
      if (!this.cluster.closed) this.startFetches(room);
    });
  }

  private startFetches(room: Room): void {
    const unfinished = [...this.routes.values()].filter(({ reader }) => reader.error === undefined && !reader.stopped);
    for (const route of unfinished) if (room(route.reader) <= 0) route.rest();
    for (const [broker, routes] of groupBy(unfinished, (route) => route.broker)) {
      if (!broker) {
        for (const route of routes) if (!route.busy) this.occupy(route, route.check(this.positions));
        continue;
      }
      if (this.busyBrokers.has(broker)) continue;
      const ready = routes.filter(({ busy, reader }) => !busy && room(reader) > 0);
      if (ready.length === 0) continue;
      const soon = ready.length < routes.length || ready.some(({ reader }) => reader.behind);
      void this.fetchAndLinger(broker, ready, room, soon ? SHORT_POLL : LONG_POLL);
    }
    for (const broker of [...this.flowing.keys(), ...this.hurried.keys()]) {
      if (this.busyBrokers.has(broker)) continue;
      this.flowing.delete(broker);
      this.takeHurried(broker)?.();
    }
  }

  private takeHurried(broker: Broker): (() => void) | undefined {
    const answered = this.hurried.get(broker);
    this.hurried.delete(broker);
    return answered;
  }

  private async fetchAndLinger(broker: Broker, routes: Route[], room: Room, maxWait: number): Promise<void> {
    const answered = this.takeHurried(broker);
    this.busyBrokers.add(broker);
    try {
      const gave = await this.fetch(broker, routes, room, answered || this.flowing.has(broker) ? 0 : maxWait);
      answered?.();
      if (!gave || routes.some(({ reader }) => reader.behind)) this.flowing.delete(broker);
      else if (!this.hurried.has(broker))
        await this.cluster.within(this.options.linger, new Promise<void>((wake) => this.flowing.set(broker, wake)));
    } finally {
      this.busyBrokers.delete(broker);
      this.schedule();
    }
  }

  private occupy(route: Route, work: Promise<void>): void {
    route.busy = true;
    void work.then(() => {
      route.busy = false;
      this.schedule();
    });
  }

  /** Says whether the broker gave any bytes. */
  private async fetch(broker: Broker, routes: Route[], room: Room, maxWait: number): Promise<boolean> {
    const { cluster } = this;
    const { isolation, maxBufferBytes } = this.options;
    const rack = routes.every(({ takesReplica }) => takesReplica) ? this.options.rack : undefined;
    const clamp = (bytes: number) =>
      Math.ceil(Math.min(MAX_FETCH_BYTES, maxBufferBytes, Math.max(MIN_FETCH_BYTES, bytes)));
    const wanted = routes.map((route) => {
      const { reader, leadership } = route;
      const { topic, partition, fetchOffset: offset } = reader;
      route.busy = true;
      return { topic, partition, offset, maxBytes: clamp(room(reader)), leadership: leadership! };
    });
    const topics = [...new Set(wanted.map(({ topic }) => topic))];
    const moved = async () => {
      for (const { reader } of routes)
        reader.trouble ??= `cannot read ${nameOf(reader)}: ${broker.label} is slow to answer`;
      await cluster.refresh(topics);
      return routes.some((route) => route.broker !== broker);
    };
    const unwatched = routes.some(({ heard }) => heard < performance.now() - UNBROKEN);
    let result: FetchResult;
    try {
      result = await fetchFrom(cluster, broker, wanted, { maxBytes: clamp(Infinity), maxWait, isolation, rack, moved });
      if (result.byName && unwatched) await cluster.refresh(topics);
    } catch (error) {
      for (const route of routes) this.occupy(route, route.failed(error));
      return false;
    }

    const first = [...result.partitions.values()].find(({ bytes }) => bytes.length > 0);
    let memory = 0;
    if (first) for (const reader of this.routes.keys()) memory += reader.memory;
    let held = false;
    for (const route of routes) {
      const { reader } = route;
      const part = result.partitions.get(nameOf(reader));
      if (part && part.errorCode !== 0) {
        this.occupy(route, route.failed(new BrokerError(part.errorCode)));
        continue;
      }
      // What a leader says that has been replaced meanwhile is not used. A broker that throttles says nothing.
      if (part && route.broker !== undefined) {
        if (part.replica >= 0) {
          this.occupy(route, route.redirect(part.replica));
          continue;
        }
        if (await this.accept(route, part, part === first, memory)) held = true;
        route.answered();
      }
      if (result.throttled)
        reader.trouble = `cannot read ${nameOf(reader)} for now: ${broker.label} is throttling this client`;
      route.busy = false;
    }
    if (first && !held) giveBack(first.bytes);
    this.schedule();
    return first !== undefined;
  }

  /** Says whether the reader holds on to the reply. */
  private async accept(route: Route, part: Fetched, first: boolean, memory: number): Promise<boolean> {
    const { reader } = route;
    const { overflow } = this;
    const spill = overflow?.overflows(memory, !!reader.options.again) ? overflow.spill.bind(overflow) : undefined;
    // A small part of a reply is copied out, so that a slow partition does not keep the others' bytes alive.
    const small = part.bytes.length > 0 && part.bytes.length * 8 < part.bytes.buffer.byteLength;
    const own = small ? { ...part, bytes: Buffer.from(part.bytes) } : part;
    const held = await reader.append(own, first, spill).catch((error: unknown) => {
      reader.error = this.cluster.explain(`read ${nameOf(reader)}`, error);
      return true;
    });
    if (part.bytes.length > 0 && this.routes.delete(reader)) this.routes.set(reader, route);
    return held && !small;
  }
}
