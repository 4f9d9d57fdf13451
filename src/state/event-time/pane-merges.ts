// Two ways to merge the panes of a hopping window. They give the same totals, nested alike, and in the same order.
import { keyId } from '../../batch/keys.js';
import type { Pane, Panes, Part } from './panes.js';
import { Series, type Merger } from './series.js';

export interface PaneMerges<K, A> {
  /** A pane that has any parts is later than all that have entered. */
  enter(pane: Pane<K, A>): void;
  /** A record came for a pane that has entered. */
  revise(part: Part<K, A>, added: boolean): void;
  /** The earliest pane goes. */
  leave(pane: Pane<K, A>, parts: readonly Part<K, A>[]): void;
  /** Merges each key's parts before the pivot from the last back, and then with the merge of the others. */
  totals(pivot: number, emit: (key: K, total: A) => void): void;
}

type Source<K, A> = Pick<Panes<K, never, A>, 'partsOf' | 'scan'>;

/** Keeps every part of the window at hand, so that a window costs by its keys. */
export class KeptMerges<K, A> implements PaneMerges<K, A> {
  private readonly series = new Map<unknown, Series<K, A>>();

  constructor(
    private readonly panes: Source<K, A>,
    private readonly merger: Merger<A>,
  ) {}

  enter(pane: Pane<K, A>): void {
    for (const part of this.panes.partsOf(pane)) this.seriesOf(part).push(part);
  }

  revise(part: Part<K, A>, added: boolean): void {
    this.seriesOf(part).revise(part, added);
  }

  leave(_: Pane<K, A>, parts: readonly Part<K, A>[]): void {
    for (const part of parts) {
      const series = this.seriesOf(part);
      series.dropHead();
      if (!series.head) this.series.delete(keyId(part.key[1]));
    }
  }

  totals(pivot: number, emit: (key: K, total: A) => void): void {
    const inOrder = [...this.series.values()].sort((a, b) => a.head!.order - b.head!.order);
    for (const series of inOrder) emit(series.head!.key[1], series.total(pivot));
  }

  private seriesOf({ key }: Part<K, A>): Series<K, A> {
    const id = keyId(key[1]);
    let series = this.series.get(id);
    if (!series) this.series.set(id, (series = new Series(this.merger)));
    return series;
  }
}

interface Running<K, A> {
  readonly key: K;
  /** That of its earliest part. */
  order: number;
  older?: { total: A };
  newer?: { total: A };
}

/** Reads the panes again for each window, so that it needs room only for the window's results. */
export class RereadMerges<K, A> implements PaneMerges<K, A> {
  private readonly entered = new Set<Pane<K, A>>();

  constructor(
    private readonly panes: Source<K, A>,
    private readonly merger: Merger<A>,
  ) {}

  enter(pane: Pane<K, A>): void {
    this.entered.add(pane);
  }

  revise(): void {}

  leave(pane: Pane<K, A>): void {
    this.entered.delete(pane);
  }

  totals(pivot: number, emit: (key: K, total: A) => void): void {
    const { merge, copy } = this.merger;
    const keys = new Map<unknown, Running<K, A>>();
    const read = (panes: Pane<K, A>[], take: (running: Running<K, A>, value: A, order: number) => void) => {
      for (const pane of panes) {
        for (const { key, value, order } of this.panes.scan(pane)) {
          const id = keyId(key[1]);
          if (!keys.has(id)) keys.set(id, { key: key[1], order });
          take(keys.get(id)!, copy(value), order);
        }
      }
    };
    const panes = [...this.entered].sort((a, b) => a.start - b.start);
    read(panes.filter(({ start }) => start < pivot).reverse(), (running, value, order) => {
      running.older = { total: running.older ? merge(value, running.older.total) : value };
      running.order = order;
    });
    read(
      panes.filter(({ start }) => start >= pivot),
      (running, value) => (running.newer = { total: running.newer ? merge(running.newer.total, value) : value }),
    );
    for (const { key, older, newer } of [...keys.values()].sort((a, b) => a.order - b.order))
      emit(key, older && newer ? merge(older.total, newer.total) : (older ?? newer)!.total);
  }
}
