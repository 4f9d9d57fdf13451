import type { Isolation } from '../../clients/kafka/offsets.js';
import type { StateSpace } from '../../state/state-space.js';
import type { ReadSettings } from './options.js';

/** Where a source last read, so that the command can ask the same brokers. Part of the checkpoint format. */
export interface Whereabouts {
  readonly brokers: readonly string[];
  /** It used TLS or SASL, whose settings are never saved. */
  readonly secured: boolean;
  readonly isolation: Isolation;
}

export const WHEREABOUTS = 'whereabouts';

export function saveWhereabouts(state: StateSpace, { connection, isolation }: ReadSettings): void {
  const brokers = connection.seeds.map(({ host, port }) => `${host.includes(':') ? `[${host}]` : host}:${port}`);
  state.cell<Whereabouts>(WHEREABOUTS).set({ brokers, secured: !!(connection.ssl || connection.sasl), isolation });
}
