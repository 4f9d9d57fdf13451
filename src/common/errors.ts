import { takeBlame } from './blame.js';
import { redact } from './redact.js';

/** What went wrong, for programs to act on. A code keeps its meaning in every release; messages may change. */
export type ErrorCode =
  | 'INVALID_OPTION'
  | 'INVALID_KEY'
  | 'INVALID_RECORD'
  | 'INVALID_JOB'
  | 'NOT_A_BATCH'
  | 'USER_CODE'
  | 'STREAMS_MISMATCH'
  | 'HISTORY_EXCEEDED'
  | 'JOB_STALLED'
  | 'JOB_RUNNING'
  | 'CALL_TIMEOUT'
  | 'BUFFER_OVERFLOW'
  | 'LIMIT_EXCEEDED'
  | 'MISSING_DEPENDENCY'
  | 'CONNECTION_FAILED'
  | 'AUTHENTICATION_FAILED'
  | 'POOL_TIMEOUT'
  | 'POOL_CLOSED'
  | 'NOT_FOUND'
  | 'SOURCE_FAILED'
  | 'DECODE_FAILED'
  | 'CORRUPT_DATA'
  | 'DATA_LOST'
  | 'SINK_FAILED'
  | 'NAME_REQUIRED'
  | 'DUPLICATE_NAME'
  | 'UNSAVABLE_VALUE'
  | 'CHECKPOINT_REQUIRED'
  | 'CHECKPOINT_FAILED'
  | 'CHECKPOINT_DAMAGED'
  | 'CHECKPOINT_MISMATCH'
  | 'STATE_FAILED'
  | 'UNSUPPORTED_VERSION'
  | 'FENCED'
  | 'CHECK_FAILED';

/** A batch's id and time, without its records. */
export interface BatchRef {
  readonly id: number;
  readonly time: number;
}

/** Every error that the library raises. Its message shows no password. `cause` is the error behind it, as it was thrown. */
export class MicroBatchError extends Error {
  override readonly name = 'MicroBatchError';
  readonly code: ErrorCode;
  /** The batch that was being worked on. */
  readonly batch: BatchRef | undefined;

  constructor(code: ErrorCode, message: string, options: { cause?: unknown; batch?: BatchRef } = {}) {
    super(redact(message), 'cause' in options ? { cause: options.cause } : undefined);
    this.code = code;
    this.batch = options.batch && { id: options.batch.id, time: options.batch.time };
  }
}

/** The text of anything that was thrown. */
export function messageOf(error: unknown): string {
  if (typeof error !== 'object' || error === null) return String(error);
  const { message, errors, code } = error as { message?: unknown; errors?: unknown; code?: unknown };
  if (typeof message === 'string' && message !== '') return message;
  // A host with several addresses fails to connect with an AggregateError that has no message of its own.
  if (Array.isArray(errors) && errors.length > 0) return errors.map(messageOf).join('; ');
  return typeof code === 'string' ? code : 'an error with no message';
}

/** Ties an error to the batch it happened in. Ours keep their code; any other gets `code`, and becomes the cause. */
export function inBatch(
  operator: string,
  batch: BatchRef,
  error: unknown,
  code: ErrorCode = 'USER_CODE',
): MicroBatchError {
  const ours = error instanceof MicroBatchError;
  if (ours && error.batch) return error;
  // An option that only a batch could show to be wrong names its operator already, and is no fault of that batch.
  if (ours && error.code === 'INVALID_OPTION') return new MicroBatchError(error.code, error.message, { batch });
  const { step, where } = takeBlame(error) ?? (ours ? takeBlame(error.cause) : undefined) ?? {};
  const what = step === undefined || operator.startsWith(step) ? operator : `${step}, run by ${operator},`;
  return new MicroBatchError(
    ours ? error.code : step === undefined ? code : 'USER_CODE',
    `${what} failed in batch ${batch.id} (time ${batch.time})${where ? ` at ${where}` : ''}: ${messageOf(error)}`,
    { cause: ours ? (error.cause ?? error) : error, batch },
  );
}

/** Ends a sentence about a job or a batch that has the right shape and the wrong class. */
export const FROM_ANOTHER_COPY =
  'comes from another copy of rxjs-microbatch. Install just one: run npm dedupe, and make it a peer dependency of each connector.';
