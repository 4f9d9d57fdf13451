import { Registry } from '../../clients/avro/registry.js';
import { parseSchema, type Type } from '../../clients/avro/schema.js';
import { AvroMessages, schemaFromText, type Reading } from '../../clients/avro/wire-format.js';
import { checkRetry, RETRY_OPTIONS, type RetryOptions } from '../../clients/database/retry.js';
import { Check } from '../../common/check.js';
import { messageOf } from '../../common/errors.js';
import { defaultLogger } from '../../common/logger.js';

/** Options of {@link avroOf}. */
export interface AvroOptions extends RetryOptions {
  /** The schema registry's URL, with a user and a password if it needs them. */
  registry: string;
  /**
   * The Avro schema that the program expects, as JSON text or parsed. Every version is then read into its shape, with
   * its defaults and aliases. Default: each message has the shape that it was written with.
   */
  schema?: string | object;
  /** What a long past 2⁵³ becomes: a bigint, a string, or a rounded number. Smaller ones are numbers. Default `'bigint'`. */
  bigIntegers?: 'bigint' | 'string' | 'number';
}

const BIG_INTEGERS = { bigint: BigInt, string: String, number: Number };

/** The decoders that `avroOf` made. A source reads straight from the fetched bytes, and does not call them. */
export const avroDecoders = new WeakMap<object, AvroMessages>();

/**
 * Decodes Avro in the Confluent wire format, as plain data: `value: avroOf<Order>({ registry })`. Each schema is
 * fetched once, with those that it refers to. A registry that is down is waited for, and never makes dead letters. A
 * new schema takes a moment to reach every node of a registry, so an unknown id is asked for again over 2 seconds. If
 * that was in vain, there is no such wait for a minute.
 *
 * Records and maps become objects, a union its bare value, an enum its symbol, and bytes a `Buffer`. A decimal becomes
 * exact text such as `'12.50'`. Other logical types stay as they are stored, so `timestamp-millis` is a number.
 *
 * @returns A decoder. Called directly, it gives a Promise for a message whose schema it has yet to fetch.
 */
export function avroOf<T>(options: AvroOptions): (bytes: Buffer) => T | Promise<T> {
  const check = new Check('avroOf');
  const given = check.options(options, ['registry', 'schema', 'bigIntegers', ...RETRY_OPTIONS]);
  const messages = new AvroMessages(
    new Registry(check, given.registry),
    checkRetry(check, given),
    given.schema === undefined ? undefined : checkSchema(check, given.schema),
    BIG_INTEGERS[check.oneOf('bigIntegers', given.bigIntegers ?? 'bigint', ['bigint', 'string', 'number'])],
  );
  const alone: Reading = {
    signal: new AbortController().signal,
    warn: (message) => defaultLogger.warn(`avroOf: ${message}`),
    waitFor: () => () => {},
  };
  const decoder = (bytes: Buffer) => messages.decode(bytes, 0, bytes.length, alone) as T | Promise<T>;
  avroDecoders.set(decoder, messages);
  return decoder;
}

function checkSchema(check: Check, schema: string | object): Type {
  try {
    return typeof schema === 'string' && !/^\w+$/.test(schema) ? schemaFromText(schema) : parseSchema(schema);
  } catch (error) {
    return check.refuse(`schema is no Avro schema: ${messageOf(error)}.`);
  }
}
