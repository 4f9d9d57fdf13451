// Quantiles from a count of each value, rounded to seven significant bits. Rounding moves a value by 1/128 of itself at
// most, keeps the order, and leaves 64 bins for each doubling, however many values there are. The bins are a stored format.
//
// docs/architecture.md says why no library does this for us.
import { unfit, type Summary } from './aggregator.js';

type Histogram = [min: number, max: number, counts: Map<number, number>];

const float = /* @__PURE__ */ new DataView(/* @__PURE__ */ new ArrayBuffer(8));

/** Of a double's high 32 bits, these follow the sign, the exponent and six bits of the fraction. */
const DROPPED = 14;

/** Bins are in the order of their values. */
function binOf(value: number): number {
  float.setFloat64(0, Math.abs(value));
  const bin = (float.getInt32(0) + (1 << (DROPPED - 1))) >> DROPPED;
  return value < 0 ? 0 - bin : bin;
}

function valueOf(bin: number): number {
  float.setInt32(0, Math.abs(bin) << DROPPED);
  float.setInt32(4, 0);
  return Math.sign(bin) * float.getFloat64(0);
}

/** The lowest value that a share `q` of all are at or below. The state is the same for every `q`. */
export const quantileOf = (q: number): Summary<Histogram> => ({
  form: 'quantile',
  empty: () => [Infinity, -Infinity, new Map()],
  add(histogram, picked) {
    if (typeof picked !== 'number' || !Number.isFinite(picked)) throw unfit(picked, 'a finite number');
    if (picked < histogram[0]) histogram[0] = picked;
    if (picked > histogram[1]) histogram[1] = picked;
    const bin = binOf(picked);
    histogram[2].set(bin, (histogram[2].get(bin) ?? 0) + 1);
    return histogram;
  },
  merge([min, max, counts], later) {
    for (const [bin, count] of later[2]) counts.set(bin, (counts.get(bin) ?? 0) + count);
    return [Math.min(min, later[0]), Math.max(max, later[1]), counts];
  },
  result([min, max, counts]) {
    let total = 0;
    for (const count of counts.values()) total += count;
    if (total === 0) return null;
    // The factor takes out the rounding error of products such as 0.07 * 100.
    let rank = Math.ceil(q * total * (1 - 2 * Number.EPSILON));
    if (rank <= 1 || rank === total) return rank <= 1 ? min : max;
    const bins = Int32Array.from(counts.keys()).sort();
    const bin = bins.find((bin) => (rank -= counts.get(bin)!) <= 0)!;
    return Math.min(max, Math.max(min, valueOf(bin)));
  },
});
