// A thermostat's room (spec/categories/thermostat.md, "Rules"), under the page's own names.
// Temperatures are in milli-°C, and negated for a cooler so that every unit is a heater.

import { SECONDS_PER_HOUR, div } from "./arithmetic.mjs";

export class Room {
  #sign;
  #low;
  #high;
  #lift;
  #lagS;
  #level;
  #outside;

  constructor(request, gridMarginMc) {
    const [coldest, warmest] = request.band_mc;
    const margin = Math.min(gridMarginMc, div(warmest - coldest, 4));
    this.#sign = Math.sign(request.cop_pct);
    this.#low = (this.#sign > 0 ? coldest : -warmest) + margin;
    this.#high = (this.#sign > 0 ? warmest : -coldest) - margin;
    this.#lift = div(request.power_w * Math.abs(request.cop_pct) * 10, request.loss_w_k);
    this.#lagS = div(request.mass_wh_k * SECONDS_PER_HOUR, request.loss_w_k);
    this.sense(request);
  }

  sense({ temperature_mc, ambient_mc }) {
    if (temperature_mc !== undefined) this.#level = this.#sign * temperature_mc;
    if (ambient_mc !== undefined) this.#outside = this.#sign * ambient_mc;
  }

  /** How far the room is from the edge of the band that it moves towards. */
  left(on) {
    return on ? this.#high - this.#level : this.#level - this.#low;
  }

  /** How far it is from where it would settle. */
  pull(on) {
    return on ? this.#outside + this.#lift - this.#level : this.#level - this.#outside;
  }

  reaches(on, seconds) {
    return this.left(on) <= 0 || this.pull(on) * seconds >= this.left(on) * this.#lagS;
  }

  /** The page's `tau` (THM-5). */
  secondsToEdge(on) {
    const left = this.left(on);
    const pull = this.pull(on);
    if (left <= 0) return 0;
    if (pull <= left) return Infinity;
    return this.#lagS * Math.log1p(left / (pull - left));
  }

  /** The power that the unit lacks to hold its band, as a share of its own. */
  get lackingShare() {
    return Math.max(0, this.#low - this.#outside - this.#lift) / this.#lift;
  }
}
