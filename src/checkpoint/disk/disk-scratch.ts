import { drive } from '../../runtime/eventually.js';
import type { StateMap } from '../../state/state-map.js';
import { writeChanges } from '../log-changes.js';
import { LogWriter } from '../log-format.js';
import type { Owner } from '../owner.js';
import type { Scratch } from '../state-home.js';
import { DiskHome } from './disk-home.js';

/** A home with one owner and no checkpoint, whose database lasts for one run. */
export class DiskScratch extends DiskHome implements Scratch {
  private owner!: Owner;

  async start({ name, operator }: Pick<Owner, 'name' | 'operator'>): Promise<void> {
    this.owner = { name, operator, settings: {}, state: this.space(name, false) };
    await drive(this.load(undefined, []));
  }

  emptied<K, V>(name: string): StateMap<K, V> {
    const map = this.owner.state.keyed<K, V>(name);
    map.clear();
    return map;
  }

  flush(): void {
    const writer = new LogWriter();
    writeChanges(writer, [this.owner], 0);
    this.settle(writer.take(), [this.owner]);
  }

  override async close(): Promise<void> {
    // Without a seal, it closes without waiting for the disk.
    this.folder?.discard();
    await super.close();
    this.folder?.deleteFiles();
  }
}
