import { pairsIn, type Mailbox, type Piece } from './mailbox.js';

/** One shuffle's part in choosing a task's next batch. */
export interface Tray {
  readonly name: string;
  readonly mailbox: Mailbox;
  /** How many more pairs it should take. */
  budget: number;
  /** A later stage cannot take any more for now. */
  readonly held: boolean;
  /** The batch time of the last delivery that was taken from a sender, before this batch. */
  lastFrom(sender: number): number | undefined;
  readonly taken: Piece[];
}

/**
 * Chooses what a batch takes from each shuffle: one delivery from each sender in turn, until the budgets are spent.
 * What one batch sent to this task through several shuffles is taken together, so that a join still sees both sides.
 */
export function pick(trays: readonly Tray[]): void {
  const latest = new Map(trays.map((tray) => [tray, new Map<number, number>()]));
  const take = (tray: Tray, sender: number, count: number) => {
    for (const piece of tray.mailbox.take(sender, count)) {
      tray.taken.push(piece);
      tray.budget -= piece.count;
      latest.get(tray)!.set(sender, piece.time);
    }
  };

  /** The deliveries to take with this one, or nothing if one of them cannot be taken yet. */
  function siblingsOf({ sender, time, closing }: Piece): [Tray, number][] | undefined {
    const found: [Tray, number][] = [];
    for (const tray of trays) {
      if (!closing!.siblings?.includes(tray.name)) continue;
      const delivery = tray.mailbox.delivery(sender);
      // A replay that got other answers from a call may have sent nothing there after all.
      const passed =
        (latest.get(tray)!.get(sender) ?? tray.lastFrom(sender) ?? -Infinity) >= time ||
        (tray.mailbox.first(sender)?.time ?? -Infinity) > time;
      if (delivery?.[0].time === time && !tray.held) found.push([tray, delivery.length]);
      else if (delivery?.[0].time === time || !passed) return undefined;
    }
    return found;
  }

  /** Says whether the sender's next delivery is worth a look. */
  function takeNext(tray: Tray, sender: number): boolean {
    const delivery = tray.mailbox.delivery(sender);
    if (!delivery) return false;
    const pairs = pairsIn(delivery);
    const last = delivery.at(-1)!;
    const siblings = pairs > 0 && tray.budget <= 0 ? undefined : siblingsOf(last);
    if (!siblings) return false;
    if (pairs <= tray.budget || pairs === 0 || siblings.length > 0) {
      for (const [other, count] of [[tray, delivery.length] as const, ...siblings]) take(other, sender, count);
      return true;
    }
    // Event time waits while a delivery is cut, so one that has just been finished is not followed by another.
    const finishedOne = tray.taken.find((piece) => piece.sender === sender)?.sequence;
    if (!finishedOne) for (let left = delivery.length; left > 0 && tray.budget > 0; left--) take(tray, sender, 1);
    return false;
  }

  const turns = trays.flatMap((tray) => tray.mailbox.senders.map((sender) => [tray, sender] as const));
  for (let more = true; more;) {
    more = false;
    for (const [tray, sender] of turns) more = takeNext(tray, sender) || more;
  }
}
