import { readerFor } from '../../../src/clients/formats/read-options.js';
import { Check } from '../../../src/common/check.js';
import { readFile } from '../../../src/sources/files/read-file.js';

export const failure = (code, message) => expect.objectContaining({ code, message: expect.stringMatching(message) });

/** A logger that keeps what it is told. */
export function recordingLogger() {
  const messages = [];
  const log = (message) => void messages.push(message);
  return { messages, info: log, warn: log };
}

/** The records of a file with this content, which arrives `size` bytes at a time. */
export async function parse(content, options = {}, size = 65536, logger = recordingLogger(), path = '/in/data') {
  const bytes = Buffer.from(content);
  const fs = {
    async *read() {
      for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
    },
  };
  const directory = { fs, operator: 'fileStream', reader: readerFor(new Check('fileStream'), options) };
  const file = { path, size: bytes.length };
  const groups = [];
  for await (const group of readFile(directory, file, 0, { logger, signal: new AbortController().signal }))
    groups.push(group.records());
  return groups.flat();
}

export async function written(writer, records) {
  const chunks = [];
  for await (const chunk of writer(records)) chunks.push(chunk);
  return Buffer.concat(chunks);
}
