/** How many items at the start of a list pass a test, where none passes after one has failed. The first `low` do. */
export function countWhile<T>(items: readonly T[], test: (item: T) => boolean, low = 0): number {
  let high = items.length;
  // Most records come in order.
  if (high === low || test(items[high - 1])) return high;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (test(items[middle])) low = middle + 1;
    else high = middle;
  }
  return low;
}
