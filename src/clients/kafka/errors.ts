import { type ErrorCode, MicroBatchError, messageOf } from '../../common/errors.js';
import { Code, RETRIABLE } from './protocol/codes.js';

const NOT_ALLOWED = [
  Code.TOPIC_AUTHORIZATION_FAILED,
  Code.GROUP_AUTHORIZATION_FAILED,
  Code.CLUSTER_AUTHORIZATION_FAILED,
  Code.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
];

const ADVICE: Record<number, string> = {
  [Code.MESSAGE_TOO_LARGE]:
    "Raise the topic's max.message.bytes, or keep maxRecordBatchBytes and each message under it.",
  [Code.NOT_ENOUGH_REPLICAS]: "Fewer replicas are in sync than the topic's min.insync.replicas. Bring the others back.",
  [Code.LEADER_NOT_AVAILABLE]: 'Bring back a broker that has an in-sync replica.',
  [Code.TOPIC_AUTHORIZATION_FAILED]:
    'Check the sasl option and the rights of its user. On a topic, a source needs Read, a sink Write, and a sink under a checkpoint both.',
  [Code.GROUP_AUTHORIZATION_FAILED]: 'Check the sasl option and the rights of its user, who needs Read on the group.',
  [Code.TRANSACTIONAL_ID_AUTHORIZATION_FAILED]:
    'Give the user Write on this transactional id, or set a transactionalIdPrefix that it has.',
  [Code.INCONSISTENT_GROUP_PROTOCOL]:
    'Another kind of consumer is in this group. If that is this program before a change, and it was killed, start again after its sessionTimeout. Otherwise use a groupId of its own.',
  [Code.INVALID_SESSION_TIMEOUT]: "Use a sessionTimeout within the broker's group.min/max.session.timeout.ms.",
  [Code.INVALID_TRANSACTION_TIMEOUT]: "Use a transactionTimeout within the broker's transaction.max.timeout.ms.",
  [Code.FENCED_INSTANCE_ID]:
    'Another process has taken over this checkpoint, or has the same instanceId. Stop one, or give each its own.',
};

/** A broker answered with an error code. */
export class BrokerError extends Error {
  constructor(
    readonly code: number,
    detail?: string,
  ) {
    const name = Object.entries(Code).find(([, known]) => known === code)?.[0] ?? `Kafka error code ${code}`;
    super(detail ? `${detail.replace(/\.$/, '')} (${name})` : name);
  }
}

/** A broker did not answer. */
export class NetworkError extends Error {}

/** The user's function gave no credentials, as when the service that issues tokens is down. */
export class CredentialsError extends NetworkError {}

/** A broker refused an OAuth token. The next may be good: one can expire on its way, and its issuer can be down. */
export class TokenRefusal extends MicroBatchError {}

export function failOn(code: number, detail?: string): void {
  if (code !== 0) throw new BrokerError(code, detail);
}

/** Throws if there is an error code anywhere in a reply. One that retrying cannot cure comes first. */
export function checked<R>(reply: R): R {
  const codesIn = (value: unknown): number[] =>
    typeof value !== 'object' || value === null || ArrayBuffer.isView(value)
      ? []
      : Object.entries(value).flatMap(([name, field]) =>
          /errorCode$/i.test(name) ? [field as number] : codesIn(field),
        );
  const codes = codesIn(reply).filter((code) => code !== 0);
  const causes = codes.filter((code) => code !== Code.OPERATION_NOT_ATTEMPTED);
  failOn(causes.find((code) => !RETRIABLE.has(code)) ?? causes[0] ?? codes[0] ?? 0);
  return reply;
}

export const hasCode = (error: unknown, ...codes: number[]): boolean =>
  error instanceof BrokerError && codes.includes(error.code);

export const isNotAllowed = (error: unknown): boolean => hasCode(error, ...NOT_ALLOWED);

export const isRetriable = (error: unknown): boolean =>
  error instanceof NetworkError || (error instanceof BrokerError && RETRIABLE.has(error.code));

/** What the user sees of an error that retrying did not cure. `doing` completes "could not …". */
export function explain(owner: string, doing: string, error: unknown, otherwise: ErrorCode): MicroBatchError {
  if (error instanceof MicroBatchError) return error;
  let code = otherwise;
  let advice = error instanceof BrokerError ? ADVICE[error.code] : undefined;
  if (error instanceof CredentialsError) {
    code = 'AUTHENTICATION_FAILED';
    advice = 'Check the provider in the sasl option.';
  } else if (error instanceof NetworkError) {
    code = 'CONNECTION_FAILED';
    advice = 'Check that the broker is running, and that brokers, ssl and sasl match its listener.';
  } else if (isNotAllowed(error)) {
    code = 'AUTHENTICATION_FAILED';
    advice ??= 'Check the sasl option and the rights of its user.';
  } else if (hasCode(error, Code.FENCED_INSTANCE_ID)) code = 'FENCED';
  else if (hasCode(error, Code.UNKNOWN_TOPIC_OR_PARTITION, Code.UNKNOWN_TOPIC_ID)) code = 'NOT_FOUND';
  else if (hasCode(error, Code.MESSAGE_TOO_LARGE)) code = 'LIMIT_EXCEEDED';
  else if (hasCode(error, Code.CORRUPT_MESSAGE)) code = 'CORRUPT_DATA';
  const problem = `${owner}: could not ${doing}: ${messageOf(error).replace(/\.$/, '')}.`;
  return new MicroBatchError(code, advice ? `${problem} ${advice}` : problem, { cause: error });
}
