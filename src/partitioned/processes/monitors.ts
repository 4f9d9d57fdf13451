import { type MonitorAddress, ownBriefing } from './messages.js';

/** Those that this process serves. Its copies are told of them, and serve none. */
export const monitors = new Set<MonitorAddress>();

/** In a copy: where its parent shows this job, if it did by the time that the copy was started. */
export const parentsMonitor = (name: string): MonitorAddress | undefined =>
  ownBriefing().monitors.find((monitor) => monitor.name === name);
