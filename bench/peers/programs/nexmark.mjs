// Our Nexmark queries. Each emits rows that start with a time, with the columns of the query in flink.sql.
import { pipe } from 'rxjs';
import {
  agg,
  cache,
  eventTimeWindow,
  filterRecords,
  flatMapRecords,
  intervalJoin,
  keyBy,
  mapRecords,
  mapWithState,
  reduceByKey,
  sessionWindow,
} from 'rxjs-microbatch';

const values = () => mapRecords((message) => message.value);
const only = (type) => filterRecords((event) => event.type === type);
const bids = () => pipe(values(), only('bid'));
const byTime = { timestamp: (event) => event.time, lateness: '4s' };

/** Currency conversion. */
const q1 = {
  fields: ['type', 'time', 'auction', 'bidder', 'price', 'extra'],
  query: () =>
    pipe(
      bids(),
      mapRecords((bid) => [bid.time, bid.auction, bid.bidder, Math.floor((bid.price * 908) / 1000), bid.extra]),
    ),
};

function meet(id, event, state) {
  const known = state.get() ?? { person: undefined, auctions: [] };
  const isPerson = event.type === 'person';
  if (isPerson) known.person = [event.name, event.city, event.state];
  else known.auctions.push([event.time, event.auction]);
  state.set(known);
  return known.person && known.auctions.slice(isPerson ? 0 : -1).map((auction) => [...auction, ...known.person]);
}

/** Who is selling in category 10 from three states? */
const q3 = {
  fields: ['type', 'time', 'person', 'name', 'city', 'state', 'auction', 'seller', 'category'],
  query: () =>
    pipe(
      values(),
      filterRecords(({ type, category, state }) =>
        type === 'person' ? ['OR', 'ID', 'CA'].includes(state) : type === 'auction' && category === 10,
      ),
      keyBy((event) => event.person ?? event.seller),
      mapWithState(meet, { name: 'sellers' }),
      flatMapRecords((rows) => rows),
    ),
};

/** The average winning bid in each category. */
const q4 = {
  fields: ['type', 'time', 'auction', 'category', 'expires', 'price'],
  query: () => (messages) => {
    const events = messages.pipe(values(), cache());
    const byAuction = (type) =>
      events.pipe(
        only(type),
        keyBy((event) => event.auction),
      );
    return byAuction('auction').pipe(
      intervalJoin(byAuction('bid'), { name: 'bids', ...byTime, otherTimestamp: (bid) => bid.time, after: '1s' }),
      filterRecords(([, [auction, bid]]) => bid.time <= auction.expires),
      eventTimeWindow({
        name: 'winners',
        timestamp: ([auction]) => auction.time,
        length: '10s',
        aggregate: { category: agg.max(([auction]) => auction.category), price: agg.max(([, bid]) => bid.price) },
      }),
      mapRecords(([, winner]) => [winner.value.category, winner]),
      eventTimeWindow({
        name: 'averages',
        timestamp: (winner) => winner.start,
        length: '10s',
        aggregate: { sum: agg.sum((winner) => winner.value.price), count: agg.count() },
      }),
      mapRecords(([category, { start, value }]) => [start, category, Math.floor(value.sum / value.count)]),
    );
  },
};

const hotter = (a, b) => ((a.bids - b.bids || b.auction - a.auction) > 0 ? a : b);

/** The auction with the most bids in the last 10 s, every 2 s. */
const q5 = {
  fields: ['type', 'time', 'auction'],
  query: () =>
    pipe(
      bids(),
      keyBy((bid) => bid.auction),
      eventTimeWindow({ name: 'bids', ...byTime, length: '10s', slide: '2s', aggregate: { bids: agg.count() } }),
      // A window closes for all keys in one batch.
      mapRecords(([auction, { start, value }]) => [start, { auction, bids: value.bids }]),
      reduceByKey(hotter),
      mapRecords(([start, { auction, bids }]) => [start, auction, bids]),
    ),
};

/** The highest bid of each 10 s. */
const q7 = {
  fields: q1.fields,
  query: () =>
    pipe(
      bids(),
      keyBy(() => 'all'),
      eventTimeWindow({
        name: 'highest',
        ...byTime,
        length: '10s',
        create: (bid) => bid,
        add: (highest, bid) => (bid.price > highest.price ? bid : highest),
      }),
      mapRecords(([, { value: bid }]) => [bid.time, bid.auction, bid.bidder, bid.price, bid.extra]),
    ),
};

const note = ({ name, sells }, event) => ({ name: event.name ?? name, sells: sells || event.type === 'auction' });

/** Who has joined and opened an auction in the same 10 s? */
const q8 = {
  fields: ['type', 'time', 'person', 'name', 'seller'],
  query: () =>
    pipe(
      values(),
      filterRecords((event) => event.type !== 'bid'),
      keyBy((event) => event.person ?? event.seller),
      eventTimeWindow({ name: 'people', ...byTime, length: '10s', create: (event) => note({}, event), add: note }),
      filterRecords(([, { value }]) => value.name !== undefined && value.sells),
      mapRecords(([person, { start, value }]) => [start, person, value.name]),
    ),
};

/** The bids in each session of a bidder. */
const q11 = {
  fields: ['type', 'time', 'bidder'],
  query: () =>
    pipe(
      bids(),
      keyBy((bid) => bid.bidder),
      sessionWindow({ name: 'sessions', ...byTime, gap: '10s', aggregate: { bids: agg.count() } }),
      mapRecords(([bidder, { start, end, value }]) => [start, end, bidder, value.bids]),
    ),
};

function replace(key, bid, state) {
  const row = [bid.time, bid.auction, bid.bidder, bid.price, bid.channel, bid.url, bid.extra];
  const replaced = state.get();
  if (replaced && replaced[0] > bid.time) return undefined;
  state.set(row);
  return { row, replaced };
}

/** The last bid of each bidder in each auction. A row comes with the one that it replaces. */
const q18 = {
  fields: [...q1.fields, 'channel', 'url'],
  query: () =>
    pipe(
      bids(),
      keyBy((bid) => `${bid.bidder} ${bid.auction}`),
      reduceByKey((last, bid) => (bid.time >= last.time ? bid : last)),
      mapWithState(replace, { name: 'last' }),
    ),
};

export const NEXMARK = { q1, q3, q4, q5, q7, q8, q11, q18 };
