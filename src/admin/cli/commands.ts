// The command line of each command. Its help is made from the same table.
export interface Flag {
  /** What stands for its value in the help. One with none is a switch. */
  readonly value?: string;
  readonly multiple?: boolean;
  readonly about: string;
}

export interface CommandLine {
  readonly summary: string;
  readonly operands: readonly string[];
  readonly about: string;
  readonly flags: Readonly<Record<string, Flag>>;
  readonly example: string;
}

const COMMON = {
  table: { value: 'NAME', about: "The table of a SQL store, if it is not 'microbatch_checkpoints'" },
  json: { about: 'Print the report, or the error, as JSON' },
  help: { about: 'Print this' },
};

const KAFKA = {
  brokers: { value: 'HOST:PORT,…', about: "The job's Kafka. Default: the brokers that it last used" },
  'kafka-config': { value: 'FILE', about: "JSON with kafkaStream's brokers, ssl and sasl" },
};

const WRITE = {
  'dry-run': { about: 'Check everything and report, but write nothing' },
  force: { about: 'The job has crashed, though it is marked as running' },
};

export const COMMANDS = {
  inspect: {
    summary: "Show a job's positions, lag, operators and sizes, or one key's state",
    operands: ['STORE', 'JOB'],
    about: 'It only reads, so the job may be running.',
    flags: {
      key: { value: 'TEXT', about: 'Also show the state of this key' },
      'key-json': { value: 'JSON', about: 'The same, for a key that is a number, an array or an object' },
      ...KAFKA,
      ...COMMON,
    },
    example: 'inspect ./state totals --key alice',
  },
  backup: {
    summary: "Copy a job's checkpoint to a file",
    operands: ['STORE', 'JOB', 'FILE'],
    about:
      'The job may be running, unless it has a shuffle. An earlier backup in FILE is replaced once the new one is whole.',
    flags: { ...WRITE, ...COMMON },
    example: 'backup redis://cache:6379 totals totals.backup',
  },
  restore: {
    summary: 'Put a backup into any store',
    operands: ['STORE', 'JOB', 'FILE'],
    about: 'The job must be stopped. Its sinks refuse to go on if they hold batches from after the backup.',
    flags: {
      replace: { about: 'Replace the checkpoint that the job has there' },
      'write-again': { about: 'Let the sinks write again whatever came after the backup' },
      ...WRITE,
      ...COMMON,
    },
    example: 'restore postgres://db/shop totals totals.backup',
  },
  rewind: {
    summary: 'Move a job to a time or to offsets in its Kafka topics',
    operands: ['STORE', 'JOB'],
    about: 'The job must be stopped. Its sinks write all that it reads again, so try --dry-run first.',
    flags: {
      to: { value: 'WHERE', about: 'earliest, latest, or a time with its zone, such as 2026-03-01T09:00Z' },
      offset: { value: 'TOPIC:PARTITION=N', multiple: true, about: 'In place of --to: the next offset to read' },
      state: { value: 'keep|clear', about: "What becomes of the operators' state. Required if there is any" },
      clear: { value: 'NAME', multiple: true, about: 'With --state keep: clear this operator all the same' },
      source: { value: 'NAME', about: 'Move only this source' },
      ...KAFKA,
      ...WRITE,
      ...COMMON,
    },
    example: 'rewind ./state totals --to earliest --state clear',
  },
  split: {
    summary: "Move one job's state and positions into the tasks of runPartitioned",
    operands: ['STORE', 'JOB'],
    about: "The job must be stopped. Its own checkpoint is deleted once every task's is whole, so back it up first.",
    flags: {
      shuffled: { value: 'NAME', multiple: true, about: 'This operator will come after a shuffleByKey' },
      clear: { value: 'NAME', multiple: true, about: 'Leave out the state of this operator or source' },
      'trust-keys': { about: "Do not check that the state's keys are partitioned as the topic is" },
      partitions: { value: 'N', about: "The topic's number of partitions, if Kafka cannot be asked" },
      replace: { about: 'Replace what an earlier run under runPartitioned has left' },
      ...KAFKA,
      ...WRITE,
      ...COMMON,
    },
    example: 'split redis://cache:6379 totals --dry-run',
  },
} as const satisfies Record<string, CommandLine>;

export type CommandName = keyof typeof COMMANDS;

export const isCommand = (name: string): name is CommandName => Object.hasOwn(COMMANDS, name);

const STORE = `STORE is the path given to directoryCheckpoint, or a redis://, postgres:// or mysql:// URL.
env:NAME takes it from that variable, which keeps a password out of the list of processes.
JOB is the job's name. For runPartitioned it stands for all the tasks.`;

function columns(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join('\n');
}

export const usageOf = (name: CommandName): string =>
  `rxjs-microbatch ${name} ${COMMANDS[name].operands.join(' ')} [options]`;

export function helpOf(name?: CommandName): string {
  if (!name) {
    const list = columns(Object.entries(COMMANDS).map(([name, { summary }]) => [name, summary]));
    return `Usage: rxjs-microbatch COMMAND STORE JOB [options]\n\n${list}\n\n${STORE}\n\nCOMMAND --help lists its options.`;
  }
  const { summary, about, flags, example }: CommandLine = COMMANDS[name];
  const list = Object.entries(flags).map(
    ([flag, { value, multiple, about }]) =>
      [`--${flag}${value ? ` ${value}` : ''}`, multiple ? `${about}. Can be repeated` : about] as const,
  );
  const sections = [`Usage: ${usageOf(name)}`, `${summary}.\n${about}`, columns(list), STORE];
  return [...sections, `Example: npx rxjs-microbatch ${example}`].join('\n\n');
}
