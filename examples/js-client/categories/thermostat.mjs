// On/off heaters and coolers (spec/categories/thermostat.md). The physics is in room.mjs.

import { demand, integer, list, oneOf, optional, record, rising } from "../home/shapes.mjs";
import { COIN_SIDES, SECONDS_PER_HOUR, clamp, deadline, div, nearest } from "./arithmetic.mjs";
import { Room } from "./room.mjs";

const temperature = integer(-150_000, 150_000);
const upToAnHour = integer(0, 3600);
const levels = (level) => rising(list(level, 1, 16));

function cop(value, place) {
  demand(Math.abs(integer(-1000, 1000)(value, place)) >= 10, `${place} must be 10 or more from 0`);
  return value;
}

// In the order of the cluster's digits.
const TRAITS = {
  power_w: integer(100, 1_000_000),
  cop_pct: cop,
  loss_w_k: integer(1, 10_000),
  mass_wh_k: integer(10, 1_000_000),
  setpoint_mc: temperature,
  width_mc: integer(100, 150_000),
};

const gridShape = record({
  ...Object.fromEntries(Object.entries(TRAITS).map(([trait, level]) => [trait, levels(level)])),
  margin_mc: integer(0, 10_000),
  courtesy_s: upToAnHour,
  guard_s: upToAnHour,
  bins: integer(2, 120),
  bin_s: integer(1, 3600),
});

const requestShape = record({
  power_w: TRAITS.power_w,
  cop_pct: TRAITS.cop_pct,
  loss_w_k: TRAITS.loss_w_k,
  mass_wh_k: TRAITS.mass_wh_k,
  band_mc: list(temperature, 2, 2),
  lockout_s: upToAnHour,
  deadline_s: deadline,
  temperature_mc: temperature,
  ambient_mc: temperature,
  on: oneOf(0, 1),
});

const readingShape = record({
  temperature_mc: optional(temperature),
  ambient_mc: optional(temperature),
});

export class Thermostat {
  name = "thermostat";
  verifiable = false;
  countsOccupancy = true;

  constructor(grid, slotS) {
    this.grid = gridShape(grid, "thermostat grid");
    this.slotS = slotS;
    const clusters = Object.keys(TRAITS).reduce((n, trait) => n * this.grid[trait].length, 1);
    demand(clusters <= 4096, "the thermostat grid is too large");
  }

  /** THM-10 */
  accepts(command) {
    return (
      command.length === 2 * this.grid.bins && command.every((threshold) => threshold <= COIN_SIDES)
    );
  }

  /** The bin in which a slot starts, counted from Unix time 0. */
  binOf(slot) {
    return div(slot * this.slotS, this.grid.bin_s);
  }

  aged({ slot, cluster, state }, laterSlot) {
    const bin = state % this.grid.bins;
    if (bin === this.grid.bins - 1) return { cluster, state };
    return { cluster, state: state - Math.min(bin, this.binOf(laterSlot) - this.binOf(slot)) };
  }

  /** THM-3 */
  clusterOf(fields) {
    const [coldest, warmest] = fields.band_mc;
    const traits = {
      ...fields,
      setpoint_mc: div(coldest + warmest, 2),
      width_mc: warmest - coldest,
    };
    return Object.keys(TRAITS).reduce((cluster, trait) => {
      const value = traits[trait];
      const index = nearest(this.grid[trait], (level) =>
        trait === "cop_pct" && level * value < 0 ? Infinity : Math.abs(level - value),
      );
      return cluster * this.grid[trait].length + index;
    }, 0);
  }

  /** THM-1 */
  newJob(request, firstSlot) {
    const fields = requestShape(request, "request");
    demand(fields.band_mc[1] - fields.band_mc[0] >= 100, "band_mc must be at least 100 wide");
    demand(
      this.grid.cop_pct.some((level) => level * fields.cop_pct > 0),
      "no level of the grid has the sign of cop_pct",
    );
    return new ThermostatJob(this, fields, firstSlot);
  }
}

class ThermostatJob {
  #category;
  #cluster;
  #room;
  #lastSlot;
  #on;
  #sensedMs;
  #nowMs = 0; // the page's `now`; whole milliseconds keep `since` exact
  #switchedMs = -Infinity;
  #begun = false;
  #overridden = false;

  constructor(category, fields, firstSlot) {
    this.fields = fields;
    this.#category = category;
    this.#cluster = category.clusterOf(fields);
    this.#room = new Room(fields, category.grid.margin_mc);
    this.#lastSlot = Math.ceil(fields.deadline_s / category.slotS) - 1;
    this.#on = fields.on === 1;
    this.#sensedMs = this.#startMs(firstSlot);
    const slots = Math.max(0, this.#lastSlot + 1 - firstSlot);
    const hours = (slots * category.slotS) / SECONDS_PER_HOUR;
    this.done = slots === 0; // THM-15
    this.shortfallWh = fields.power_w * this.#room.lackingShare * hours; // THM-16
  }

  get powerW() {
    return this.#begun && this.#on ? this.fields.power_w : 0;
  }

  /** THM-4 */
  report(slot) {
    const held = !this.#isFree(Math.max(this.#nowMs, this.#startMs(slot)));
    return { cluster: this.#cluster, state: this.#index(slot) + (held ? 2 * this.#bins : 0) };
  }

  /** THM-17 */
  earliestBeginMs(slot) {
    const unlockedMs = this.#switchedMs + this.fields.lockout_s * 1000;
    return unlockedMs <= this.#startMs(slot) ? unlockedMs : -Infinity;
  }

  /** THM-11, THM-13 */
  begin(slot, listen, nowMs) {
    this.#begun = true;
    this.#nowMs = Math.max(this.#nowMs, this.#startMs(slot), nowMs);
    this.done = slot >= this.#lastSlot;
    const heard = this.#isFree(this.#nowMs) ? listen(slot) : null;
    const called = heard !== null && heard.coin < heard.command[this.#index(slot)];
    if (called || this.#isForced()) this.#switch();
  }

  /** THM-2, THM-12 */
  sense(readings, nowMs) {
    const checked = readingShape(readings, "readings");
    demand(
      Object.keys(readings).every((key) => Object.hasOwn(checked, key)),
      "readings may hold only temperature_mc and ambient_mc",
    );
    this.#room.sense(checked);
    if (checked.temperature_mc !== undefined) this.#sensedMs = nowMs;
    this.#nowMs = Math.max(this.#nowMs, nowMs);
    if (this.#begun && this.#isForced()) this.#switch();
  }

  override() {
    this.#overridden = true;
  }

  get #bins() {
    return this.#category.grid.bins;
  }

  #startMs(slot) {
    return slot * this.#category.slotS * 1000;
  }

  /** `on × bins + bin` */
  #index(slot) {
    const edgeS = this.#sensedMs / 1000 + this.#room.secondsToEdge(this.#on);
    const bin = div(edgeS, this.#category.grid.bin_s) - this.#category.binOf(slot);
    return (this.#on ? this.#bins : 0) + clamp(bin, 0, this.#bins - 1);
  }

  #hasRested(nowMs, seconds) {
    return nowMs - this.#switchedMs >= seconds * 1000;
  }

  #isForced() {
    const { guard_s } = this.#category.grid;
    const room = this.#room;
    return (
      this.#hasRested(this.#nowMs, this.fields.lockout_s) && // THM-14
      (room.left(this.#on) <= 0 ||
        (room.reaches(this.#on, guard_s) && !room.reaches(!this.#on, guard_s)))
    );
  }

  #isFree(nowMs) {
    const { grid, slotS } = this.#category;
    const { lockout_s } = this.fields;
    return (
      this.#hasRested(nowMs, Math.max(lockout_s, grid.courtesy_s)) &&
      !this.#overridden &&
      this.#room.pull(this.#on) > this.#room.left(this.#on) &&
      !this.#room.reaches(!this.#on, Math.max(lockout_s, slotS) + grid.guard_s)
    );
  }

  #switch() {
    this.#on = !this.#on;
    this.#switchedMs = this.#nowMs;
  }
}
