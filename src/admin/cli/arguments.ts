// From words on a command line to a function's options. A message here never repeats an operand, which may hold a password.
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import type { KafkaConnectionOptions } from '../../clients/kafka/options.js';
import { Check } from '../../common/check.js';
import { isPlainObject } from '../../common/kinds.js';
import type { KafkaStartingOffsets } from '../../sources/kafka/options.js';
import { storeAt } from '../stores.js';
import { COMMANDS, usageOf, type CommandLine, type CommandName } from './commands.js';

const TIME = /^(\d{4}-\d\d-\d\d)[T ]\d\d:\d\d(:\d\d(\.\d+)?)? ?(Z|[+-]\d\d:?\d\d)$/i;

export class Arguments {
  readonly operands: string[] = [];
  private readonly check: Check;
  private readonly flags = new Map<string, string[]>();

  constructor(name: CommandName, args: string[]) {
    const check: Check = (this.check = new Check(name));
    const { flags, operands }: CommandLine = COMMANDS[name];
    const options = Object.fromEntries(
      Object.entries(flags).map(([flag, { value }]) => [flag, { type: value ? 'string' : 'boolean' } as const]),
    );
    for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
      if (token.kind === 'positional') this.operands.push(token.value);
      if (token.kind !== 'option') continue;
      const { name: flag, rawName, value, inlineValue } = token;
      if (!Object.hasOwn(flags, flag))
        check.refuse(`there is no option ${rawName}. See rxjs-microbatch ${name} --help.`);
      const wanted = flags[flag].value;
      if (wanted && (value === undefined || (!inlineValue && value.startsWith('--'))))
        check.refuse(`${rawName} needs a value. Use ${rawName} ${wanted}.`);
      if (!wanted && value !== undefined) check.refuse(`${rawName} takes no value.`);
      if (wanted && this.has(flag) && !flags[flag].multiple) check.refuse(`${rawName} is given twice.`);
      this.flags.set(flag, [...this.all(flag), value ?? '']);
    }
    const missing = operands[this.operands.length];
    if (this.operands.length !== operands.length)
      check.refuse(`${missing ? `${missing} is missing` : 'there are too many arguments'}. Use: ${usageOf(name)}`);
  }

  has(flag: string): boolean {
    return this.flags.has(flag);
  }

  all(flag: string): string[] {
    return this.flags.get(flag) ?? [];
  }

  text(flag: string): string | undefined {
    return this.all(flag)[0];
  }

  number(flag: string): number | undefined {
    const text = this.text(flag);
    return text === undefined ? undefined : this.check.integer(`--${flag}`, /^\d+$/.test(text) ? Number(text) : text);
  }

  get store() {
    const [given] = this.operands;
    const variable = /^env:(\w+)$/.exec(given)?.[1];
    const location = variable ? process.env[variable] || this.check.refuse(`${variable} is not set.`) : given;
    return storeAt(this.check, location, this.text('table'));
  }

  get key(): unknown {
    const json = this.text('key-json');
    if (json === undefined) return this.text('key');
    if (this.has('key')) this.check.refuse('--key and --key-json are both given. Use one.');
    return (
      parseJson(json) ??
      (json === 'null' ? null : this.check.fail('--key-json', json, 'JSON, such as 42 or \'["eu", 7]\''))
    );
  }

  get kafka(): KafkaConnectionOptions | undefined {
    const [file, brokers] = [this.text('kafka-config'), this.text('brokers')];
    if (file === undefined) return brokers === undefined ? undefined : { brokers };
    const config = parseJson(this.read(file));
    if (!isPlainObject(config))
      this.check.refuse(
        `${file} is not a JSON object. Use { "brokers": ["host:9092"], "ssl": true, "sasl": { … } }, ` +
          'with no comments, no trailing commas and nothing around it.',
      );
    return { ...config, ...(brokers !== undefined && { brokers }) } as KafkaConnectionOptions;
  }

  get to(): KafkaStartingOffsets {
    const to = this.text('to');
    if ((to === undefined) !== this.has('offset')) this.check.refuse('give either --to or --offset.');
    if (to === undefined) return this.offsets();
    if (to === 'earliest' || to === 'latest') return to;
    // Date takes 30 February for a day in March, and a time with no zone for a local one.
    const day = TIME.exec(to)?.[1];
    const time =
      day && new Date(day).toJSON()?.startsWith(day) ? new Date(to.replace(' ', 'T').replace(' ', '')) : undefined;
    if (time?.toJSON()) return time;
    return this.check.fail('--to', to, 'earliest, latest, or a time with its zone, such as 2026-03-01T09:00Z');
  }

  private offsets(): KafkaStartingOffsets {
    const topics = new Map<string, Record<number, number>>();
    for (const text of this.all('offset').flatMap((list) => list.split(','))) {
      const [, topic, partition, offset] =
        /^([\w.-]+):(\d+)=(\d+)$/.exec(text.trim()) ?? this.check.fail('--offset', text, 'such as orders:0=1200');
      if (topics.get(topic)?.[Number(partition)] !== undefined)
        this.check.refuse(`--offset names ${topic}:${partition} twice.`);
      topics.set(topic, { ...topics.get(topic), [Number(partition)]: Number(offset) });
    }
    return Object.fromEntries(topics);
  }

  /** Windows tools save text with a byte order mark, and some as UTF-16. */
  private read(file: string): string {
    try {
      const bytes = readFileSync(file);
      const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)];
      return new TextDecoder(encoding).decode(bytes);
    } catch (error) {
      this.check.refuse(
        `--kafka-config cannot be read (${(error as NodeJS.ErrnoException).code}). Give a file's name.`,
      );
    }
  }
}

/** The parser's own message quotes the text. */
function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
