/** A copy is started under this name. Unlike an environment variable, it does not pass to the programs that the copy runs. */
export const COPY_ARGV0 = 'node-microbatch-copy';

/**
 * Whether `runPartitioned` started this process, as one of its `processes`. A copy runs the program from its first
 * line, so put what must happen only once behind this.
 *
 *     if (!isCopy()) server.listen(8080);
 */
export function isCopy(): boolean {
  return (globalThis as { process?: { argv0?: string } }).process?.argv0 === COPY_ARGV0;
}
