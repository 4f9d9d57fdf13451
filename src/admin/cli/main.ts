import { messageOf, MicroBatchError } from '../../common/errors.js';
import { redact } from '../../common/redact.js';
import { backup } from '../backup.js';
import { inspect } from '../inspect.js';
import type { CommandOptions, CommandReport } from '../options.js';
import { restore } from '../restore.js';
import { rewind, type RewindOptions } from '../rewind.js';
import { split } from '../split.js';
import { Arguments } from './arguments.js';
import { COMMANDS, helpOf, isCommand, type CommandName } from './commands.js';
import { toJson } from './json.js';
import { ProgressLine, type Output } from './progress.js';
import { backupText, inspectText, restoreText, rewindText, splitText, withNotes } from './text.js';

async function run(name: CommandName, args: Arguments, common: CommandOptions): Promise<string> {
  const { store } = args;
  const [, job, file] = args.operands;
  const writing = { ...common, dryRun: args.has('dry-run'), force: args.has('force') };
  const [replace, clear] = [args.has('replace'), args.all('clear')];
  const print = <R extends CommandReport>(report: R, text: (report: R) => string[]) =>
    args.has('json') ? toJson(report, 2) : withNotes(text(report), report);

  switch (name) {
    case 'inspect':
      return print(await inspect(store, job, { ...common, key: args.key, kafka: args.kafka }), inspectText);
    case 'backup':
      return print(await backup(store, job, { ...writing, file }), backupText);
    case 'restore':
      return print(
        await restore(store, job, { ...writing, file, replace, writeAgain: args.has('write-again') }),
        restoreText,
      );
    case 'rewind': {
      const [state, source] = [args.text('state') as RewindOptions['state'], args.text('source')];
      return print(
        await rewind(store, job, { ...writing, to: args.to, state, clear, source, kafka: args.kafka }),
        rewindText,
      );
    }
    case 'split': {
      const [trustKeys, partitions] = [args.has('trust-keys'), args.number('partitions')];
      return print(
        await split(store, job, {
          ...writing,
          shuffled: args.all('shuffled'),
          clear,
          replace,
          trustKeys,
          partitions,
          kafka: args.kafka,
        }),
        splitText,
      );
    }
  }
}

/** Gives the exit code: 0, 1 for a failure or a refusal, and 2 for a mistake in the arguments. */
export async function main(argv: readonly string[], stdout: Output, stderr: Output): Promise<number> {
  const [name = '', ...args] = argv;
  const progress = new ProgressLine(stderr);
  try {
    if (name === 'help' || argv.includes('--help') || argv.includes('-h')) {
      stdout.write(`${helpOf(argv.find(isCommand))}\n`);
    } else if (isCommand(name)) {
      const text = await run(name, new Arguments(name, args), { onProgress: progress.show }).finally(() =>
        progress.clear(),
      );
      stdout.write(`${text}\n`);
    } else {
      const problem = `The first argument must be a command: ${Object.keys(COMMANDS).join(', ')}. See rxjs-microbatch --help.`;
      throw new MicroBatchError('INVALID_OPTION', problem);
    }
    return 0;
  } catch (error) {
    const [code, message] = [error instanceof MicroBatchError ? error.code : undefined, redact(messageOf(error))];
    if (argv.includes('--json')) stdout.write(`${toJson({ error: { code, message } }, 2)}\n`);
    else stderr.write(`${code ?? 'Error'}: ${message}\n`);
    return code === 'INVALID_OPTION' ? 2 : 1;
  }
}
