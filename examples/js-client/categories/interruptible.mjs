// Loads of one power that may pause at any slot boundary (spec/categories/interruptible.md).

import { demand, integer, list, record } from "../home/shapes.mjs";
import { COIN_SIDES, SECONDS_PER_HOUR, deadline, div, nearest } from "./arithmetic.mjs";

const power = integer(1, 1_000_000);
const requestShape = record({
  power_w: power,
  energy_wh: integer(0, 10_000_000),
  deadline_s: deadline,
});
const gridShape = record({
  powers_w: list(power, 1, 32),
  max_work_slots: integer(1, 4095),
  deadline_step_slots: integer(1, 86400),
  deadline_steps: integer(1, 255),
  states_per_arrival_cell: integer(1, 256), // unused by a home, but checked (ROS-10)
});

export class Interruptible {
  name = "interruptible";
  verifiable = true;
  countsOccupancy = true;
  bookable = true;

  constructor(grid, slotS) {
    const checked = gridShape(grid, "interruptible grid");
    this.slotS = slotS;
    this.powersW = checked.powers_w;
    this.maxWork = checked.max_work_slots;
    this.stepSlots = checked.deadline_step_slots;
    this.steps = checked.deadline_steps;
    const states = this.powersW.length * (this.maxWork + 1);
    demand(
      states <= 4096 && (this.steps + 1) * states <= 32768,
      "the interruptible grid is too large",
    );
  }

  /** INT-6 */
  accepts(command) {
    return command.length === (this.steps + 1) * this.powersW.length;
  }

  stepsBetween(fromSlot, toSlot) {
    return div(toSlot, this.stepSlots) - div(fromSlot, this.stepSlots);
  }

  aged({ slot, cluster, state }, laterSlot) {
    return { cluster: Math.max(0, cluster - this.stepsBetween(slot, laterSlot)), state };
  }

  newJob(fields, firstSlot) {
    return new InterruptibleJob(this, requestShape(fields, "request"), firstSlot); // INT-1
  }
}

class InterruptibleJob {
  powerW = 0;
  #grid;
  #powerIndex;
  #slotWs;
  #leftWs;
  #dueSlot;

  /** INT-2, INT-13 */
  constructor(grid, fields, firstSlot) {
    const deadlineSlot = div(fields.deadline_s, grid.slotS);
    const lastStep = div(firstSlot, grid.stepSlots) + grid.steps;
    this.fields = fields;
    this.#grid = grid;
    this.#powerIndex = nearest(grid.powersW, (levelW) => Math.abs(levelW - fields.power_w));
    this.#slotWs = fields.power_w * grid.slotS;
    this.#leftWs = fields.energy_wh * SECONDS_PER_HOUR;
    this.#dueSlot = grid.stepSlots * Math.min(div(deadlineSlot, grid.stepSlots), lastStep);
    const possibleWs = this.#slotWs * Math.max(0, deadlineSlot - firstSlot);
    this.shortfallWh = Math.max(0, this.#leftWs - possibleWs) / SECONDS_PER_HOUR;
  }

  /** INT-7: a job that is done is begun no more. */
  get done() {
    return this.#leftWs === 0;
  }

  get #work() {
    return Math.ceil(this.#leftWs / this.#slotWs);
  }

  laxity(slot) {
    return this.#work > this.#grid.maxWork ? 0 : Math.max(this.#dueSlot - slot - this.#work, 0);
  }

  /** INT-3 */
  report(slot) {
    const { maxWork } = this.#grid;
    const stepsLeft = Math.max(0, this.#grid.stepsBetween(slot, this.#dueSlot));
    return {
      cluster: this.#work > maxWork ? 0 : stepsLeft,
      state: this.#powerIndex * (maxWork + 1) + Math.min(this.#work, maxWork),
    };
  }

  /** INT-11 */
  begin(slot, listen) {
    const drawnWs = this.#runs(slot, listen) ? Math.min(this.#slotWs, this.#leftWs) : 0;
    this.#leftWs -= drawnWs;
    this.powerW = drawnWs / this.#grid.slotS;
  }

  #runs(slot, listen) {
    const { maxWork, powersW } = this.#grid;
    if (this.laxity(slot) === 0) return true; // INT-8
    const heard = listen(slot);
    if (heard === null) return false; // INT-9
    const threshold = heard.command[this.report(slot).cluster * powersW.length + this.#powerIndex];
    return (maxWork - this.#work) * COIN_SIDES + heard.coin < threshold; // INT-10
  }

  /** INT-12 */
  override() {
    this.#dueSlot = 0;
  }
}
