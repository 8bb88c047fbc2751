// The categories that this client implements. To add one, write its two classes and list it here.
//
// A category is made from its grid and the slot length, and has:
//   name, verifiable, countsOccupancy, bookable
//   accepts(command)            whether a command is valid
//   aged(event, slot)           the { cluster, state } that an event implies; only with occupancy
//   started(event)              whether the job had been called; only if bookable without occupancy
//   newJob(fields, firstSlot)   a job; it throws Invalid for a request that is to be refused
//
// A job is one appliance's side of one request, and has:
//   fields, powerW, shortfallWh
//   done                        whether it needs no slot after the one last begun
//   report(slot)                its { cluster, state } at the start of the next slot to begin
//   begin(slot, listen, nowMs)  listen(coinSlot) gives { command, coin }, or null for silence
//   laxity(slot)                for how many slots it can wait; only if bookable
//   override()
//   sense(readings, nowMs)      only if it has sensors
//   earliestBeginMs(slot)       only if it may have to put off the beginning of a slot

import { Deferrable } from "./deferrable.mjs";
import { Interruptible } from "./interruptible.mjs";
import { Thermostat } from "./thermostat.mjs";

export const CATEGORIES = new Map([
  ["deferrable", Deferrable],
  ["interruptible", Interruptible],
  ["thermostat", Thermostat],
]);

/** The codebook's categories by name, without the others (ROS-7). Throws Invalid for a bad grid. */
export function categoriesOf(codebook) {
  return new Map(
    codebook.categories
      .filter(({ name }) => CATEGORIES.has(name))
      .map(({ name, grid }) => [name, new (CATEGORIES.get(name))(grid, codebook.slot_s)]),
  );
}
