// An input as Kafka record batches. They are encoded once and only their times and ids change, because a client that
// encodes each record cannot keep ahead of the jobs that it feeds.
import { crc32c } from '@node-rs/crc32';
import { BATCH, CYCLE, WINDOW, type Input, type Message } from './inputs.js';

/** Where the fields of a record batch's header are. */
const AT = { length: 8, magic: 16, crc: 17, checked: 21, lastOffset: 23, times: 27, producer: 43, count: 57, end: 61 };

function varint(value: number): number[] {
  const bytes = [];
  let rest = (value << 1) ^ (value >> 31);
  for (; rest > 127; rest >>>= 7) bytes.push((rest & 127) | 128);
  return [...bytes, rest];
}

function encode(messages: Message[], moves: Input['moves']) {
  const first = messages[0].time;
  const records = messages.map(({ value: text, time }, n) => {
    const value = Buffer.from(text).toString('latin1');
    const fields = String.fromCharCode(
      0,
      ...varint(time - first),
      ...varint(n),
      ...varint(-1),
      ...varint(value.length),
    );
    return `${String.fromCharCode(...varint(fields.length + value.length + 1))}${fields}${value}\0`;
  });
  const bytes = Buffer.from('\0'.repeat(AT.end) + records.join(''), 'latin1');
  bytes.writeInt32BE(bytes.length - AT.length - 4, AT.length);
  bytes[AT.magic] = 2;
  bytes.writeInt32BE(messages.length - 1, AT.lastOffset);
  bytes.fill(0xff, AT.producer, AT.count).writeInt32BE(messages.length, AT.count);

  const numbers = Object.entries(moves).flatMap(([field, step]) =>
    Array.from(bytes.toString('latin1').matchAll(new RegExp(`"${field}":\\d+`, 'g')), (match) => ({
      thousands: match.index + match[0].length - 4,
      step: step / 1000,
    })),
  );
  return { bytes, numbers, times: [first, Math.max(...messages.map(({ time }) => time))] };
}

const encoded = new WeakMap<Input, ReturnType<typeof encode>[]>();

/** Fresh memory for each record batch would cost more than all the rest. */
const scratch = Array.from({ length: 32 }, () => Buffer.allocUnsafeSlow(2 ** 20));
let made = 0;

/** The record batch that starts at a record of the input. It is good until 31 more have been made. */
export function recordBatch(input: Input, record: number): Buffer {
  if (!encoded.has(input)) encoded.set(input, []);
  const at = record % CYCLE;
  const template = (encoded.get(input)![at / BATCH] ??= encode(input.messages.slice(at, at + BATCH), input.moves));
  const cycle = Math.floor(record / CYCLE);
  const bytes = scratch[made++ % scratch.length].subarray(0, template.bytes.length);
  bytes.set(template.bytes);
  template.times.forEach((time, n) => bytes.writeBigInt64BE(BigInt(time + cycle * WINDOW), AT.times + 8 * n));
  // Each number moves by whole thousands and keeps its length, so the addition is done on its digits.
  for (const { thousands, step } of template.numbers) {
    for (let digit = thousands, carry = cycle * step; carry > 0; digit--, carry = (carry / 10) | 0) {
      carry += bytes[digit] - 48;
      bytes[digit] = 48 + (carry % 10);
    }
  }
  bytes.writeUInt32BE(crc32c(bytes.subarray(AT.checked)), AT.crc);
  return bytes;
}
