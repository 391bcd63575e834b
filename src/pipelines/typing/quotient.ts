/** Exact doubles from decimal digits, with no string made on the way. */

/** Up to this many digits are exact in a double. */
export const EXACT_DIGITS = 15;
/** Ten to the 22nd is the last power that a double holds exactly. */
export const POWERS_OF_TEN: Float64Array = Float64Array.from({ length: 23 }, (_, power) => Number(`1e${power}`));

/** Multiplying by this splits a double into two halves whose products are exact. */
const SPLITTER = 2 ** 27 + 1;
/** Far more than the relative error of the correction below. */
const MARGIN = 2 ** -30;

/**
 * The double nearest to `(lead * scale + tail) / divisor`, for the 16 or 17 digits with which programs print a double.
 * All four are whole and exact, and `tail` is below `scale`. It works in pairs of doubles, and gives NaN in the rare
 * case that the result is too near a tie for those to decide.
 */
export function nearestQuotient(lead: number, scale: number, tail: number, divisor: number): number {
  const high = lead * scale;
  const low = productError(lead, scale) + tail;
  const rough = (high + low) / divisor;
  const correction = (high - rough * divisor + low - productError(rough, divisor)) / divisor;
  const result = rough + correction * (1 + MARGIN);
  return result === rough + correction * (1 - MARGIN) ? result : NaN;
}

/** Exactly what rounding took from `a * b`, by Dekker's method. */
function productError(a: number, b: number): number {
  const aHigh = a * SPLITTER - (a * SPLITTER - a);
  const aLow = a - aHigh;
  const bHigh = b * SPLITTER - (b * SPLITTER - b);
  const bLow = b - bHigh;
  return aHigh * bHigh - a * b + aHigh * bLow + aLow * bHigh + aLow * bLow;
}
