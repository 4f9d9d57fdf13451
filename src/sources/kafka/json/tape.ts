// A message is read in two passes. The first checks its text and notes each wanted value on a tape, and allocates
// nothing. The second builds the values from those notes, and cannot fail. It may come much later.

/** A note is two cells: its kind, with a length above `KIND_BITS`, and where the text starts in the message. */
export const KIND_BITS = 4;
export const ASCII = 0;
/** The second cell is the number itself. */
export const SMALL_INTEGER = 1;
/** So few digits, and no exponent, that the digits and the power of ten are exact and their quotient rounds right. */
export const SHORT_DECIMAL = 2;
export const OTHER_NUMBER = 3;
export const UTF8 = 4;
/** The second cell is 0 for `true`, 1 for `false` and 2 for `null`. */
export const WORD = 5;
/** For `JSON.parse`: a string with escapes, or an irregular value. */
export const TEXT = 6;
export const OBJECT = 7;
/** The second cell is the number of items. */
export const ARRAY = 8;
/** An optional field that is not there. */
export const ABSENT = 9;

export const EXACT_DIGITS = 15;

/** There is one, of a fixed size, for the same reason that there is one window. */
export const cells = new Int32Array(2 ** 19);

/** Where the next note is written or read. Notes that outlast the decoding at hand have to be copied off it. */
export const tape = { at: 0 };
