import { describe } from '../../common/describe.js';
import { messageOf, MicroBatchError } from '../../common/errors.js';
import { DEFAULT_MAX_LINE_LENGTH, type TextOptions } from '../text/line-splitter.js';
import { InvalidText, StrictDecoder } from '../text/strict-decoder.js';
import { type Parsed, type ReadContext, type Reader, undecodable } from './format.js';
import { memoryFor, parseRecord } from './json.js';
import { expectText } from './lines.js';

const [LF, CR, SPACE, QUOTE, COMMA, BACKSLASH, MARK] = [...'\n\r ",\\\ufeff'].map((char) => char.charCodeAt(0));
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [...'[]{}'].map((char) => char.charCodeAt(0));

const isSpace = (code: number) => code === SPACE || code === LF || code === CR || code === 9 || code === MARK;

/** Finds where each record starts and ends, in text that is cut anywhere. `JSON.parse` checks what is inside. */
class JsonSplitter {
  line = 1;
  /** What came last in the outer array, or `'outside'` one. */
  private place: 'outside' | 'bracket' | 'record' | 'comma' = 'outside';
  /** The record at hand, as far as earlier chunks held it. */
  private record: { line: number; text: string } | undefined;
  private depth = 0;
  private inString = false;
  private escaped = false;
  private afterCr = false;

  constructor(
    private readonly limit: number,
    private readonly context: ReadContext,
  ) {}

  push(text: string): Parsed {
    const parsed = { records: [] as unknown[], lines: [] as number[], json: [] as string[] };
    for (let at = 0; at < text.length;) {
      if (!this.record && !this.startsRecord(text, at)) {
        at++;
        continue;
      }
      const record = (this.record ??= { line: this.line, text: '' });
      const end = this.endOfRecord(text, at);
      record.text += text.slice(at, end);
      if (record.text.length > this.limit) throw this.tooLong(record.line);
      if (end === undefined) break;
      parsed.lines.push(record.line);
      parsed.json.push(record.text);
      parsed.records.push(this.parse(record));
      at = end;
    }
    return parsed;
  }

  end(): Parsed {
    const last = this.inString ? undefined : this.push(' ');
    if (last && !this.record && this.place === 'outside') return last;
    const what = this.record ? `the value that starts on line ${this.record.line}` : 'the array';
    throw undecodable(`line ${this.line} ends before ${what} is closed. The file was cut short; copy it again.`);
  }

  /** Takes one character between two records, unless it is the first of a record. */
  private startsRecord(text: string, at: number): boolean {
    const [code, { place }] = [text.charCodeAt(at), this];
    if (isSpace(code)) this.countLine(code);
    else if (code === OPEN_ARRAY && place === 'outside') this.place = 'bracket';
    else if (code === COMMA && place === 'record') this.place = 'comma';
    else if (code === CLOSE_ARRAY && (place === 'record' || place === 'bracket')) this.place = 'outside';
    else if (place !== 'record' && code !== COMMA && code !== CLOSE_ARRAY && code !== CLOSE_OBJECT) return true;
    else {
      const wanted = place === 'record' ? "',' or ']'" : 'a value';
      throw undecodable(`line ${this.line} is not JSON: it has ${describe(text[at])} where ${wanted} should be.`);
    }
    this.afterCr = code === CR;
    return false;
  }

  private endOfRecord(text: string, from: number): number | undefined {
    for (let at = from; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (this.inString) {
        if (this.escaped) this.escaped = false;
        else if (code === BACKSLASH) this.escaped = true;
        else if (code === QUOTE) this.inString = false;
        // A string cannot span lines, so its quote is missing. Parsing says so, where reading on would lose the place.
        else if (code === LF) return at + 1;
        continue;
      }
      if (code === QUOTE) this.inString = true;
      else if (code === OPEN_OBJECT || code === OPEN_ARRAY) this.depth++;
      else if (code === CLOSE_OBJECT || code === CLOSE_ARRAY) {
        if (this.depth === 0) return at;
        if (--this.depth === 0) return at + 1;
      } else if (this.depth === 0 && (code === COMMA || isSpace(code))) return at;
      else this.countLine(code);
      this.afterCr = code === CR;
    }
    return undefined;
  }

  private countLine(code: number): void {
    if (code === CR || (code === LF && !this.afterCr)) this.line++;
  }

  private parse({ line, text }: { line: number; text: string }): unknown {
    this.record = undefined;
    this.afterCr = false;
    if (this.place !== 'outside') this.place = 'record';
    this.context.takesMemory(memoryFor(text));
    try {
      return parseRecord(text, line, this.context);
    } catch (error) {
      throw undecodable(`the value on line ${line} is not JSON (${messageOf(error)}): ${describe(text)}.`, error);
    }
  }

  private tooLong(line: number): MicroBatchError {
    return new MicroBatchError(
      'LIMIT_EXCEEDED',
      `the value on line ${line} is longer than ${this.limit} characters. Only an outermost array is read a record at ` +
        'a time. Look for an unclosed bracket, or raise `maxLineLength`.',
    );
  }
}

/** The elements of each outermost array, and any other outermost value as one record. */
export function jsonReader(options: TextOptions): Reader {
  return async function* (chunks, context) {
    const splitter = new JsonSplitter(options.maxLineLength ?? DEFAULT_MAX_LINE_LENGTH, context);
    const decoder = new StrictDecoder(options.encoding);
    try {
      for await (const chunk of await expectText(chunks, options, context)) yield splitter.push(decoder.decode(chunk));
      yield splitter.push(decoder.decode(new Uint8Array(), true));
    } catch (error) {
      if (!(error instanceof InvalidText)) throw error;
      splitter.push(error.before);
      throw undecodable(`line ${splitter.line} ${error.message}`);
    }
    yield splitter.end();
  };
}
