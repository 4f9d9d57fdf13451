import { type BatchRef, messageOf, MicroBatchError } from '../common/errors.js';
import { ValueWriter } from '../state/value-writer.js';

/** The buffer is let go after this many plans in a row that filled less than a quarter of it. */
const SMALL_PLANS = 16;

/** Keeps its buffer between ticks: with records written ahead it is large, and new ones set off full collections. */
export class PlanEncoder {
  private writer = new ValueWriter();
  private small = 0;

  /** The bytes last until the next call. */
  encode<Plan extends BatchRef>(plan: Plan): Uint8Array {
    const { writer } = this;
    writer.length = 0;
    try {
      writer.value(plan);
    } catch (error) {
      const message = `Records from a socket, an Observable or a pollSource with no replay are written ahead to the checkpoint, but ${messageOf(error)}`;
      throw new MicroBatchError('UNSAVABLE_VALUE', message, { cause: error, batch: plan });
    }
    this.small = 4 * writer.length < writer.buffer.length ? this.small + 1 : 0;
    if (this.small === SMALL_PLANS) [this.writer, this.small] = [new ValueWriter(), 0];
    return writer.bytes();
  }
}
