// Nexmark's auction site, in the benchmark's proportions: of 50 events one is a person, 3 are auctions and 46 are bids.
import { seededRandom } from '../harness.js';

const FIRST_ID = 100_010_000;
const FIRST_NAMES = ['Ada', 'Ben', 'Cleo', 'Dev', 'Elin', 'Femi', 'Gus', 'Hana', 'Ivo', 'June'];
const LAST_NAMES = ['Abbott', 'Brandt', 'Castro', 'Dunn', 'Eze', 'Frost', 'Gill', 'Hale', 'Imai'];
const CITIES = ['Tucson', 'Fresno', 'Nampa', 'Salem', 'Tacoma', 'Casper', 'Mesa', 'Eugene'];
const STATES = ['AZ', 'CA', 'ID', 'OR', 'WA', 'WY'];
const CHANNELS = ['search', 'mail', 'social', 'direct'];

/** How far the ids in each field move on in this many events. */
export function idsAfter(count: number): Record<string, number> {
  const [people, auctions] = [count / 50, (3 * count) / 50];
  return { person: people, seller: people, bidder: people, auction: auctions };
}

/** The same events on every run, in order of time. */
export function* nexmarkEvents(count: number, { start, step }: { start: number; step: number }) {
  const random = seededRandom();
  const oneOf = <T>(choices: T[]) => choices[random(choices.length)];
  const letters = (length: number) => String.fromCharCode(...Array.from({ length }, () => 97 + random(26)));
  const text = (usual: number) => letters(Math.round(usual * (0.8 + random(400) / 1000)));
  const price = () => Math.round(100 * 10 ** (random(6e8) / 1e8));
  /** One of the latest ids, or one of the next ten, which are not there yet. */
  const recent = (last: number, active: number) => last - active + 1 + random(active + 10);
  /** A hot id gets a large share of the events until a hundred more have been made. */
  const hot = (last: number) => last - (last % 100);

  let [person, auction] = [FIRST_ID - 1, FIRST_ID - 1];
  for (let n = 0; n < count; n++) {
    const time = start + Math.floor(n * step);
    if (n % 50 === 0) {
      yield {
        type: 'person',
        person: ++person,
        name: `${oneOf(FIRST_NAMES)} ${oneOf(LAST_NAMES)}`,
        email: `${letters(7)}@example.com`,
        card: Array.from({ length: 4 }, () => 1000 + random(9000)).join(' '),
        city: oneOf(CITIES),
        state: oneOf(STATES),
        time,
        extra: text(130),
      };
    } else if (n % 50 <= 3) {
      const opening = price();
      yield {
        type: 'auction',
        auction: ++auction,
        item: text(12),
        description: text(50),
        opening,
        reserve: opening + price(),
        time,
        // About a hundred auctions are open at any time.
        expires: time + 1 + random(Math.round((2 * 100 * 50 * step) / 3)),
        seller: random(4) > 0 ? hot(person) : recent(person, 1000),
        category: 10 + random(5),
        extra: text(390),
      };
    } else {
      yield {
        type: 'bid',
        auction: random(2) > 0 ? hot(auction) : recent(auction, 100),
        bidder: random(4) > 0 ? hot(person) + 1 : recent(person, 1000),
        price: price(),
        channel: oneOf(CHANNELS),
        url: `https://example.com/${letters(5)}/${letters(5)}`,
        time,
        extra: text(40),
      };
    }
  }
}
