import { serialize } from 'node:v8';
import { type BatchRef, type ErrorCode, MicroBatchError, messageOf } from '../../common/errors.js';

/** Something that was thrown, in a form that can be sent to another process. Its class does not go with it. */
export type PackedError =
  | { readonly value: unknown }
  | {
      readonly ours: boolean;
      readonly message: string;
      /** Its name and stack, and properties such as `code`. */
      readonly fields: Record<string, unknown>;
      readonly cause?: PackedError;
    };

/** Causes can form a circle. */
const MAX_CAUSES = 8;

export function packError(error: unknown, depth = 0): PackedError {
  if (!(error instanceof Error)) return { value: canSend(error) ? error : messageOf(error) };
  const own = Object.entries(error).filter(([key, value]) => key !== 'cause' && canSend(value));
  return {
    ours: error instanceof MicroBatchError,
    message: error.message,
    fields: { ...Object.fromEntries(own), name: error.name, stack: error.stack },
    cause: 'cause' in error && depth < MAX_CAUSES ? packError(error.cause, depth + 1) : undefined,
  };
}

export function unpackError(packed: PackedError): unknown {
  if ('value' in packed) return packed.value;
  const { ours, message, fields, cause } = packed;
  const options = { ...(cause && { cause: unpackError(cause) }), batch: fields.batch as BatchRef | undefined };
  const error = ours ? new MicroBatchError(fields.code as ErrorCode, message, options) : new Error(message, options);
  return Object.assign(error, fields);
}

function canSend(value: unknown): boolean {
  try {
    return serialize(value).length > 0;
  } catch {
    return false;
  }
}
