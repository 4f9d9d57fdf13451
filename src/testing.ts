/**
 * Helpers for testing pipelines, with or without marbles, and for testing connectors of your own.
 * @module rxjs-microbatch/testing
 */
export { batchesOf, marbleBatches, type TestBatchOptions } from './testing/batches-of.js';
export { collectSync, snapshotBatches, type BatchSnapshot } from './testing/inspect.js';
export { checkSink, type SinkUnderTest } from './testing/check-sink.js';
export { checkSource, type SourceUnderTest } from './testing/check-source.js';
export { checkStore } from './testing/check-store.js';
