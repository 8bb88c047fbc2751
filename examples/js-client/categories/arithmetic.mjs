// What the category pages share. Every integer there is below 2^53, so doubles are exact.

import { integer } from "../home/shapes.mjs";

export const COIN_SIDES = 65536;
export const SECONDS_PER_HOUR = 3600;
export const deadline = integer(0, 2 ** 40);

export const div = (dividend, divisor) => Math.floor(dividend / divisor);
export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** The index of the entry at the least distance, and the lowest in a tie. */
export function nearest(entries, distance) {
  const distances = entries.map(distance);
  return distances.indexOf(Math.min(...distances));
}
