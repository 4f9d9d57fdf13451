// Ordinary JSON of about 1 KB: nested objects, arrays of any length, optional fields, nulls, escapes and text that is
// not ASCII.
import { seededRandom } from './harness.js';

export interface Order {
  id: string;
  time: number;
  status: string;
  channel: string;
  coupon?: string;
  customer: { id: number; name: string; email: string; phone?: string; country: string; member: boolean };
  shipping: { street: string; unit?: string; city: string; postcode: string; position: number[] | null };
  items: { sku: string; title: string; quantity: number; cents: number; discount?: number; tags: string[] }[];
  payment: { method: string; currency: string; cents: number; captured: boolean; reference: string | null };
  note?: string;
  client: { agent: string; ip: string; referrer?: string };
}

const NAMES = ['Ann Lee', 'Tom Baker', 'Priya Nair', 'Sam Okafor', 'Mary Shaw', 'José Muñoz', 'Zoë Weiß', '山田 太郎'];
const CITIES = ['London', 'Chicago', 'Toronto', 'Mumbai', 'Sydney', 'São Paulo', 'München', '東京'];
const COUNTRIES = ['GB', 'US', 'CA', 'IN', 'AU', 'BR', 'DE', 'JP', 'FR', 'ES', 'IT', 'NL', 'SE', 'PL', 'MX', 'KR'];
const STREETS = ['High Street', 'Station Road', 'Maple Avenue', 'Harbour Lane', 'Königstraße'];
const QUALITIES = ['Organic', 'Wireless', 'Stainless steel', 'Hand-made', 'Compact', 'Waterproof', 'Classic', 'Large'];
const GOODS = ['kettle', 'desk lamp', 'rucksack', 'notebook', 'headphones', 'towel', 'café press', '27" monitor'];
const TAGS = ['sale', 'new', 'gift', 'fragile', 'bulky', 'eco', 'bestseller', 'imported'];
const NOTES = [
  'Please leave it with the neighbour at number 12 if nobody is in.',
  'Ring twice.\nThe bell is marked "Office".',
  'Bitte nicht vor 9 Uhr klingeln, schöne Grüße und vielen Dank!',
  'A birthday present 🎁, so no invoice in the box please',
  '午前中の配達を希望します。不在の場合は宅配ボックスへ。',
];
const AGENTS = [
  'Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/126.0.0.0 Safari/537.36',
  'Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0',
  'Shop/8.14.2 (iPhone; iOS 17.5; Scale/3.00)',
];

/** The same orders on every run, `step` milliseconds apart. */
export function* orders(count: number, { start = Date.UTC(2024, 0, 1), step = 1 } = {}): Iterable<Order> {
  const random = seededRandom();
  const oneOf = <T>(choices: T[]) => choices[random(choices.length)];
  const maybe = <T>(percent: number, fields: T) => (random(100) < percent ? fields : {});
  const hex = (digits: number) => Array.from({ length: digits }, () => random(16).toString(16)).join('');
  const item = () => ({
    sku: `SKU-${100_000 + random(900_000)}`,
    title: `${oneOf(QUALITIES)} ${oneOf(GOODS)}, model ${random(1000)}`,
    quantity: 1 + random(4),
    cents: 99 + random(20_000),
    ...maybe(25, { discount: (1 + random(50)) / 100 }),
    tags: Array.from({ length: random(4) }, () => oneOf(TAGS)),
  });

  for (let n = 0; n < count; n++) {
    const items = Array.from({ length: 1 + random(6) }, item);
    const customer = random(1_000_000);
    yield {
      id: [8, 4, 4, 4, 12].map(hex).join('-'),
      time: start + Math.floor(n * step),
      status: oneOf(['placed', 'paid', 'shipped', 'cancelled']),
      channel: oneOf(['web', 'app', 'phone']),
      ...maybe(20, { coupon: `SAVE-${hex(6)}` }),
      customer: {
        id: customer,
        name: oneOf(NAMES),
        email: `customer${customer}@example.com`,
        ...maybe(60, { phone: `+44 7700 ${900_000 + random(1000)}` }),
        country: oneOf(COUNTRIES),
        member: random(2) === 0,
      },
      shipping: {
        street: `${1 + random(200)} ${oneOf(STREETS)}`,
        ...maybe(30, { unit: `Flat ${1 + random(40)}` }),
        city: oneOf(CITIES),
        postcode: String(10_000 + random(90_000)),
        position: random(5) === 0 ? null : [(random(18e6) - 9e6) / 1e5, (random(36e6) - 18e6) / 1e5],
      },
      items,
      payment: {
        method: oneOf(['card', 'wallet', 'invoice']),
        currency: oneOf(['EUR', 'USD', 'GBP', 'JPY']),
        cents: items.reduce((sum, { quantity, cents }) => sum + quantity * cents, 0),
        captured: random(4) > 0,
        reference: random(4) === 0 ? null : `pay_${hex(20)}`,
      },
      ...maybe(35, { note: oneOf(NOTES) }),
      client: {
        agent: oneOf(AGENTS),
        ip: `198.51.100.${random(256)}`,
        ...maybe(50, { referrer: `https://shop.example/search?q=${hex(8)}&page=${random(9)}` }),
      },
    };
  }
}
