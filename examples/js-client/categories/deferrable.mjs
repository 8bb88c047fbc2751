// Loads that may start late but not pause (spec/categories/deferrable.md).

import { demand, integer, list, record, rising } from "../home/shapes.mjs";
import { COIN_SIDES, SECONDS_PER_HOUR, clamp, deadline, div, nearest, sum } from "./arithmetic.mjs";

const pulseFields = {
  power_w: list(integer(0, 1_000_000), 1, 8),
  duration_s: list(integer(1, 604_800), 1, 8),
};
const requestShape = record({ ...pulseFields, deadline_s: deadline });
const gridShape = record({
  pulses: list(record(pulseFields), 1, 64),
  slack_slots: rising(list(integer(0, 1440), 1, 64)),
});

class Pulse {
  constructor({ power_w, duration_s }, slotS) {
    demand(power_w.length === duration_s.length, "power_w and duration_s differ in length");
    this.segments = power_w.map((powerW, index) => ({
      powerW,
      beginS: sum(duration_s.slice(0, index)),
      durationS: duration_s[index],
    }));
    this.slotS = slotS;
    this.lengthS = sum(duration_s);
    this.slots = Math.ceil(this.lengthS / slotS);
  }

  /** The energy drawn from `fromS` to `toS` after the start, in watt-seconds. */
  energyWs(fromS, toS = Infinity) {
    return sum(
      this.segments.map(
        ({ powerW, beginS, durationS }) =>
          powerW * (clamp(toS - beginS, 0, durationS) - clamp(fromS - beginS, 0, durationS)),
      ),
    );
  }

  slotEnergyWs(index) {
    return this.energyWs(index * this.slotS, (index + 1) * this.slotS);
  }

  /** The page's `e`: the energy of each of the first `slots` slots, and then all the rest. */
  profileWs(slots) {
    const head = Array.from({ length: slots }, (_, index) => this.slotEnergyWs(index));
    return [...head, this.energyWs(slots * this.slotS)];
  }
}

export class Deferrable {
  name = "deferrable";
  verifiable = true;
  countsOccupancy = false;
  bookable = true;

  constructor(grid, slotS) {
    const { pulses, slack_slots } = gridShape(grid, "deferrable grid");
    this.slotS = slotS;
    this.pulses = pulses.map((pulse) => new Pulse(pulse, slotS));
    this.slacks = slack_slots;
    this.clusters = this.pulses.length * this.slacks.length;
    this.longestSlots = Math.max(...this.pulses.map((pulse) => pulse.slots));
    const mostSlots = Math.min(1440, div(86400, slotS));
    demand(this.slacks[0] === 0, "the deferrable grid's slacks must start at 0");
    demand(
      this.clusters <= 1024 && Math.max(this.slacks.at(-1), this.longestSlots) <= mostSlots,
      "the deferrable grid is too large",
    );
  }

  /** DEF-4 */
  accepts(command) {
    const highest = (cluster) => (this.slacks[cluster % this.slacks.length] + 1) * COIN_SIDES;
    return (
      command.length === this.clusters &&
      command.every((threshold, cluster) => threshold <= highest(cluster))
    );
  }

  /** DEF-2 */
  nearestPulse(pulse) {
    const wantedWs = pulse.profileWs(this.longestSlots);
    return nearest(this.pulses, (candidate) => {
      const gaps = candidate.profileWs(this.longestSlots).map((ws, index) => wantedWs[index] - ws);
      return sum(gaps.map(Math.abs)) + 2 * Math.abs(sum(gaps));
    });
  }

  started({ state }) {
    return state % 2 === 1;
  }

  newJob(fields, firstSlot) {
    return new DeferrableJob(this, requestShape(fields, "request"), firstSlot); // DEF-1
  }
}

class DeferrableJob {
  powerW = 0;
  done = false;
  #pulse;
  #gridPulseSlots;
  #cluster;
  #firstSlot;
  #latestSlot;
  #calledSlot = null;
  #startSlot = null;
  #begun = false;
  #overridden = false;

  constructor(grid, fields, firstSlot) {
    const pulse = new Pulse(fields, grid.slotS);
    const pulseIndex = grid.nearestPulse(pulse);
    const slack = Math.max(div(fields.deadline_s - pulse.lengthS, grid.slotS) - firstSlot, 0);
    const slackIndex = grid.slacks.findLastIndex((level) => level <= slack); // DEF-3
    this.fields = fields;
    this.shortfallWh =
      pulse.energyWs(fields.deadline_s - firstSlot * grid.slotS) / SECONDS_PER_HOUR;
    this.#pulse = pulse;
    this.#gridPulseSlots = grid.pulses[pulseIndex].slots;
    this.#cluster = pulseIndex * grid.slacks.length + slackIndex;
    this.#firstSlot = firstSlot;
    this.#latestSlot = firstSlot + grid.slacks[slackIndex];
  }

  report(slot) {
    return { cluster: this.#cluster, state: this.#state(slot) };
  }

  laxity(slot) {
    return this.#latestSlot - slot;
  }

  /** DEF-12 */
  #state(slot) {
    if (this.#calledSlot === null) return 2 * (this.#latestSlot - slot);
    if (this.done && this.#startSlot === this.#calledSlot) return 1;
    return 1 + 2 * Math.max(this.#calledSlot + this.#gridPulseSlots - slot, 0);
  }

  begin(slot, listen) {
    this.#begun = true;
    if (this.#calledSlot === null && this.#isCalled(slot, listen)) this.#calledSlot = slot; // DEF-11
    if (this.#calledSlot === null && !this.#overridden) return;

    this.#startSlot ??= slot; // DEF-8
    const elapsedSlots = slot - this.#startSlot;
    this.powerW = this.#pulse.slotEnergyWs(elapsedSlots) / this.#pulse.slotS;
    this.done = elapsedSlots + 1 >= this.#pulse.slots;
  }

  /** DEF-5 to DEF-7 */
  #isCalled(slot, listen) {
    const laxity = this.laxity(slot);
    if (laxity === 0) return true;
    const heard = listen(this.#firstSlot);
    return heard !== null && laxity * COIN_SIDES + heard.coin < heard.command[this.#cluster];
  }

  /** DEF-10 */
  override() {
    this.#overridden = true;
    if (this.#begun && this.#startSlot === null) this.powerW = this.fields.power_w[0];
  }
}
