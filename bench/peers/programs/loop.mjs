// The least that a program can do with each message: counts in memory, which a crash loses.
import { campaigns, report, WINDOW, WORKLOAD } from './shared.mjs';

const changed = [];
let read = 0;

setInterval(() => {
  for (const counter of changed) counter.changed = false;
  const totals = changed.splice(0).map(({ name, total }) => [name, total]);
  report(read, totals);
  read = 0;
}, 1000);

function count(counters, key, suffix, amount) {
  let counter = counters.get(key);
  if (!counter) counters.set(key, (counter = { name: key + suffix, total: 0, changed: false }));
  counter.total += amount;
  if (counter.changed) return;
  counter.changed = true;
  changed.push(counter);
}

const totals = new Map();
const windows = new Map();
const query = {
  words(text) {
    for (const word of text.split(' ')) count(totals, word, '', 1);
  },
  yahoo(text) {
    const event = JSON.parse(text);
    if (event.event_type !== 'view') return;
    const index = Math.floor(event.event_time / WINDOW);
    let window = windows.get(index);
    if (!window) windows.set(index, (window = { counters: new Map(), suffix: `@${index * WINDOW}` }));
    count(window.counters, campaigns.get(event.ad_id), window.suffix, 1);
  },
  orders(text) {
    const { shipping, items } = JSON.parse(text);
    const units = items.reduce((sum, item) => sum + item.quantity, 0);
    count(totals, shipping.city, '', units);
  },
}[WORKLOAD];

export function handle(message) {
  query(message.value.toString());
  read++;
}
