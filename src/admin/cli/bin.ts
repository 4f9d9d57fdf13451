#!/usr/bin/env node
import { main } from './main.js';

// A reader such as `head` may close the pipe early.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

void main(process.argv.slice(2), process.stdout, process.stderr).then((code) => (process.exitCode = code));
