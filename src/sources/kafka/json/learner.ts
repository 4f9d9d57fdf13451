// `JSON.parse` is most of the cost of reading a topic of JSON. But the messages of a topic nearly always have the same
// fields in the same order, and a parser made for that shape is much quicker: it compares the names as bytes, and
// builds each object in one step. It accepts only text for which `JSON.parse` gives the very same value.
import type { RecordCursor } from '../../../clients/kafka/record-cursor.js';
import { isPlainObject } from '../../../common/kinds.js';
import type { Selection } from './fields.js';
import { type Parser, parserFor } from './parser.js';
import { Shape } from './shape.js';
import { load, MAX_MESSAGE } from './window.js';

/** V8 does not optimise the code for a much larger shape. */
const MAX_SIZE = 256;
/** The misses before a parser is made: a few at first, and then more each time, since V8 has to optimise it anew. */
const FIRST_LESSON = 32;
const LONGEST_LESSON = 8192;
/** After `PATIENCE` more misses than hits, the next `REST` messages go straight to `JSON.parse`. */
const PATIENCE = 256;
const REST = 20_000;

/** Keeps a parser for the shape that one stream has shown. */
export class JsonLearner {
  private parser: Parser | undefined;
  private shape = new Shape();
  private spaced = false;
  private outdated = false;
  private lesson = FIRST_LESSON;
  private misses = 0;
  private credit = PATIENCE;
  private resting = 0;

  /** @param only The fields to build, if not all. */
  constructor(private readonly only?: Selection) {}

  /** If the text has the known shape, adds its notes to the tape and gives the function that builds it from them. */
  scan(cursor: RecordCursor, start: number, length: number): Parser['build'] | undefined {
    const { parser } = this;
    if (!parser || this.resting > 0 || length > MAX_MESSAGE) return undefined;
    const at = load(cursor, start, length);
    if (!parser.scan(at, at + length)) return undefined;
    if (this.credit < PATIENCE) this.credit++;
    return parser.build;
  }

  /** Sees what `JSON.parse` made of a text that `scan` has missed. */
  learn(text: string, value: unknown): void {
    if (this.resting > 0) return void this.resting--;
    if (--this.credit === 0) [this.resting, this.credit] = [REST, PATIENCE];
    if (!isPlainObject(value)) return;
    if (!this.spaced && text[text.indexOf('":') + 2] === ' ') this.spaced = this.outdated = true;
    if (this.shape.add(value)) {
      this.outdated = !this.shape.irregular && this.shape.size <= MAX_SIZE;
      if (!this.outdated) this.shape = new Shape();
    }
    if (++this.misses < this.lesson || !this.outdated) return;
    this.parser = parserFor(this.shape, this.only ?? true, this.spaced);
    this.lesson = Math.min(2 * this.lesson, LONGEST_LESSON);
    [this.misses, this.outdated] = [0, false];
  }
}
