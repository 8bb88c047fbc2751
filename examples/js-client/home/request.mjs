// The life of one request, and its events (spec/home.md, "Requests and events").
// All that depends on the kind of appliance is in its job; see categories/index.mjs.

import { randomBytes } from "node:crypto";

import { HeldPlan } from "./guard.mjs";

const ID_BYTES = 8;

export class Request {
  #lifetimeSlots;
  #disclosed;
  #phase = "new"; // then "open", then "closed"
  #renewalSlot;
  #lastEvent;
  #leaving = null;
  #ended = false;
  #unplugged = false;

  constructor(category, job, firstSlot, codebook) {
    this.category = category;
    this.job = job;
    this.firstSlot = firstSlot;
    this.plan = codebook.guard && category.bookable ? new HeldPlan() : undefined;
    this.#lifetimeSlots = codebook.lifetime_slots;
    this.#disclosed = codebook.verification && category.verifiable ? job.fields : undefined; // EVT-8
  }

  /** Whether the appliance is still this request's to control. */
  get active() {
    return !this.#ended && !this.#unplugged;
  }

  /** Whether there is nothing left to control or to report. */
  get over() {
    return !this.active && this.#phase === "closed";
  }

  /** The job goes on being simulated, to give the state in its departure. */
  unplug(openSlot) {
    this.#unplugged = true;
    this.#leaving ??= { cause: "unplug", slot: openSlot };
    if (this.#phase === "new" && openSlot <= this.firstSlot) this.#phase = "closed"; // EVT-5
  }

  override(openSlot) {
    this.#leaving ??= { cause: "override", slot: openSlot };
    this.job.override(); // SAFE-4
  }

  /** `listen(coinSlot)` gives the command and coin, or null for silence. */
  begin(slot, listen, nowMs) {
    if (slot < this.firstSlot || this.over) return; // one that never arrived has no coin
    if (this.job.done) this.#ended = true;
    else this.job.begin(slot, listen, nowMs);
  }

  /** The events for a slot, without their `seq`. Call it once for each slot, in order. */
  report(slot) {
    if (slot < this.firstSlot || this.#phase === "closed") return [];
    const events = [];
    if (this.#phase === "new") events.push(this.#arrive(slot, this.#disclosed));

    if (this.#leaving?.slot <= slot) events.push(this.#depart(slot, this.#leaving.cause));
    else if (this.job.done) events.push(this.#depart(slot, "done"));
    else if (slot === this.#renewalSlot)
      events.push(this.#depart(slot, "renewal"), this.#arrive(slot));
    else if (this.#hasSwitched(slot)) events.push(this.#event("switch", slot));
    return events;
  }

  #arrive(slot, request) {
    this.id = randomBytes(ID_BYTES); // EVT-3
    this.#phase = "open";
    this.#renewalSlot = slot + this.#lifetimeSlots; // EVT-7
    return { ...this.#event("arrival", slot), request, bookable: this.plan && true }; // GRD-1
  }

  #depart(slot, cause) {
    this.#phase = "closed";
    return { ...this.#event("departure", slot), cause };
  }

  /** EVT-6, GRD-6 */
  #hasSwitched(slot) {
    if (!this.category.countsOccupancy) {
      const started = (place) => this.category.started(place);
      return this.plan && !started(this.#lastEvent) && started(this.job.report(slot));
    }
    const implied = this.category.aged(this.#lastEvent, slot);
    const actual = this.job.report(slot);
    return actual.cluster !== implied.cluster || actual.state !== implied.state;
  }

  #event(kind, slot) {
    const { cluster, state } = this.job.report(slot);
    this.#lastEvent = { kind, id: this.id, slot, category: this.category.name, cluster, state };
    return this.#lastEvent;
  }
}
