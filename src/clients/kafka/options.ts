import type { SASLOptions } from 'kafkajs';
import type { ConnectionOptions } from 'node:tls';
import type { Check } from '../../common/check.js';
import { type Duration, MAX_TIMER } from '../../common/duration.js';

/** How to reach a Kafka cluster. Every Kafka source and sink takes these. */
export interface KafkaConnectionOptions {
  /** Where to find the cluster: `['host:9092']`, or one string with commas between the addresses. */
  brokers: string | readonly string[];
  /** `true` for TLS, or the options of Node's `tls.connect`. */
  ssl?: boolean | ConnectionOptions;
  /**
   * Credentials as kafkajs takes them: `{ mechanism, username, password }` for `'plain'`, `'scram-sha-256'` and
   * `'scram-sha-512'`, or `'oauthbearer'`, `'aws'` or your own provider. A connection is replaced before its session
   * runs out, and a provider that fails then is asked again until `retryTimeout`. To share connections, pass the same
   * provider function.
   */
  sasl?: SASLOptions;
  /** The name in the broker's logs and quotas. Default `'rxjs-microbatch'`. */
  clientId?: string;
  /** How long to try to reach the cluster at the start, and to open any one connection. Default `'5s'`. */
  connectTimeout?: Duration;
  /** How long a broker may take over one request before it is sent again. Default `'30s'`. */
  requestTimeout?: Duration;
  /** How long an outage may last, once the cluster has been reached, before the job fails. Default `'5m'`. */
  retryTimeout?: Duration;
}

export const CONNECTION_OPTIONS = [
  'brokers',
  'ssl',
  'sasl',
  'clientId',
  'connectTimeout',
  'requestTimeout',
  'retryTimeout',
] as const;

export interface Address {
  readonly host: string;
  readonly port: number;
}

export const labelOf = ({ host, port }: Address): string => `${host}:${port}`;

export interface ConnectionSettings extends Pick<KafkaConnectionOptions, 'ssl' | 'sasl'> {
  readonly seeds: readonly Address[];
  readonly clientId: string;
  readonly connectTimeout: number;
  readonly requestTimeout: number;
  readonly retryTimeout: number;
}

export function connectionSettings(check: Check, options: KafkaConnectionOptions): ConnectionSettings {
  const { brokers, ssl, sasl, clientId = 'rxjs-microbatch', connectTimeout = '5s', retryTimeout = '5m' } = options;
  const list: unknown = typeof brokers === 'string' ? brokers.split(',') : brokers;
  if (!Array.isArray(list) || list.length === 0) check.refuse("brokers is missing. Use a list such as ['host:9092'].");
  if (ssl !== undefined && typeof ssl !== 'boolean' && typeof ssl !== 'object') {
    check.refuse('ssl is neither a boolean nor an object. Use true, or the options of tls.connect.');
  }
  if (sasl !== undefined) checkSasl(check, sasl);
  return {
    seeds: list.map((broker) => parseAddress(check, broker)),
    ssl,
    sasl,
    clientId: check.string('clientId', clientId),
    connectTimeout: Math.min(MAX_TIMER, check.duration('connectTimeout', connectTimeout)),
    requestTimeout: Math.min(MAX_TIMER, check.duration('requestTimeout', options.requestTimeout ?? '30s')),
    retryTimeout: check.duration('retryTimeout', retryTimeout),
  };
}

function parseAddress(check: Check, broker: unknown): Address {
  if (typeof broker === 'object' || String(broker).includes('@')) {
    check.refuse("an entry of brokers is not an address. Use 'host:port', and give credentials in the sasl option.");
  }
  const match = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(typeof broker === 'string' ? broker.trim() : '');
  const port = Number(match?.[3]);
  if (!match || port < 1 || port > 65_535) check.fail('an entry of brokers', broker, "'host:port'");
  return { host: match[1] ?? match[2], port };
}

function checkSasl(check: Check, sasl: unknown): void {
  const { mechanism, username, password, authenticationProvider, oauthBearerProvider } = (sasl ?? {}) as Record<
    string,
    unknown
  >;
  if (typeof mechanism !== 'string') check.refuse('sasl has no mechanism. Use { mechanism, username, password }.');
  if (authenticationProvider) return;
  const withPassword = ['plain', 'scram-sha-256', 'scram-sha-512'];
  const chosen = check.oneOf('sasl.mechanism', mechanism.toLowerCase(), [...withPassword, 'oauthbearer', 'aws']);
  if (withPassword.includes(chosen) && (typeof username !== 'string' || typeof password !== 'string')) {
    check.refuse(`sasl with ${chosen} needs a username and a password. Give both as strings.`);
  }
  if (chosen === 'oauthbearer') check.function('sasl.oauthBearerProvider', oauthBearerProvider);
}

/** A name that Kafka accepts for a topic. */
export function checkTopic(check: Check, option: string, topic: unknown): string {
  if (typeof topic === 'string' && /^[\w.-]{1,249}$/.test(topic)) return topic;
  check.fail(option, topic, "a topic name: up to 249 letters, digits, '.', '_' and '-'");
}
