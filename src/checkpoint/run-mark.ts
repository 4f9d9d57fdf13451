// Who has a checkpoint in hand. A job says so once as it starts and once as it ends, so the mark is right however long
// its batches take, and a crash leaves it on the safe side. It is part of the checkpoint format.
import { murmur2 } from '../batch/partitioner.js';
import { MicroBatchError } from '../common/errors.js';
import { decodeValue, encodeValue } from '../state/codec.js';
import { seal, unseal } from './envelope.js';
import type { ProcessId } from './process-id.js';

/** Its key in the store. */
export const RUN = 'run';

export type Command = 'restore' | 'rewind' | 'split';

export type RunMark =
  | { readonly state: 'running'; readonly since: number; readonly process: ProcessId | undefined }
  /** `head` is the checksum of the head that was left. Another head was written by a release that sets no mark. */
  | { readonly state: 'stopped'; readonly head: number }
  /** A command has changed some of the job's checkpoints, and not all. */
  | { readonly state: 'changing'; readonly command: Command }
  /** The job's state has gone to its tasks. */
  | { readonly state: 'split'; readonly tasks: number };

export const encodeMark = (mark: RunMark): Uint8Array => seal(encodeValue(mark));

/** A mark that cannot be read says nothing. */
export function decodeMark(sealed: Uint8Array | undefined): RunMark | undefined {
  const payload = sealed && unseal(sealed)?.payload;
  return payload && (decodeValue(payload) as RunMark);
}

export const stoppedAt = (sealedHead: Uint8Array): RunMark => ({ state: 'stopped', head: murmur2(sealedHead) });

export const isStopped = (mark: RunMark | undefined, sealedHead: Uint8Array): boolean =>
  mark?.state === 'stopped' && mark.head === murmur2(sealedHead);

export const unfinishedCommand = (title: string, command: Command): MicroBatchError =>
  new MicroBatchError(
    'CHECKPOINT_MISMATCH',
    `${title} is in the middle of a ${command}. Wait for that command. If it was cut off, run it again: nothing is lost.`,
  );

/** Refuses a checkpoint that no job may start from. */
export function requireStartable(title: string, mark: RunMark | undefined): void {
  if (mark?.state === 'changing') throw unfinishedCommand(title, mark.command);
  if (mark?.state !== 'split') return;
  throw new MicroBatchError(
    'CHECKPOINT_MISMATCH',
    `${title} has been split into ${mark.tasks} tasks. Start the program with runPartitioned. ` +
      'To undo the split, restore a backup from before it with --replace.',
  );
}
