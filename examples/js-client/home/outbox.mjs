// Unacknowledged events, and when to send them (spec/home.md, "Sending").

import { fitsUp } from "./packets.mjs";

const MAX_EVENTS_KEPT = 1024;
const MAX_EVENTS_IN_REPORT = 16;

export class Outbox {
  #timetable;
  #transmit;
  #events = [];
  #seq = 0;
  #counter = 0;
  #sentThrough = 0;
  #reportedSlot = 0;
  #slotReportDue = false;
  #resendMs = Infinity;
  #waitMs = 0;
  #spent = { openSlot: 0, packets: 0 };

  /** `transmit(report)` returns false if there is no connection. */
  constructor(timetable, transmit) {
    this.#timetable = timetable;
    this.#transmit = transmit;
  }

  /** Take a slot's events, which may be none. The next `flush` sends that slot's report. */
  addSlot(slot, events, nowMs) {
    for (const event of events) {
      this.#seq = Math.max(this.#seq + 1, nowMs); // LINK-1
      this.#events.push({ seq: this.#seq, ...event });
    }
    this.#events = this.#events.slice(-MAX_EVENTS_KEPT);
    this.#reportedSlot = slot;
    this.#slotReportDue = true; // also for old events, so they go once a slot at least (LINK-4)
    if (events.length > 0) this.#waitMs = 0;
  }

  /** LINK-5. Events that never fitted in a report fall due at once. */
  acknowledge(through) {
    const before = this.#events.length;
    this.#events = this.#events.filter((event) => event.seq > through);
    if (this.#events.length < before && this.#events.at(-1)?.seq > this.#sentThrough) this.hurry();
  }

  /** Make a resend due at once. */
  hurry() {
    this.#resendMs = 0;
    this.#waitMs = 0;
  }

  /** Send one report, if one is due and allowed. */
  flush(nowMs) {
    const due = this.#timetable.codebook.cover
      ? this.#slotReportDue // LINK-7
      : this.#events.length > 0 && (this.#slotReportDue || nowMs >= this.#resendMs); // LINK-8
    this.#slotReportDue = false;
    if (!due || this.#packetsLeft(nowMs) <= 0) return;

    const report = this.#nextReport(nowMs);
    if (!this.#transmit(report)) return;
    this.#spent.packets += 1;
    this.#sentThrough = report.events.at(-1)?.seq ?? this.#sentThrough;
    this.#waitMs = this.#waitMs * 2 || Math.floor(this.#timetable.codebook.phase_ms / 4);
    this.#resendMs = nowMs + this.#waitMs;
  }

  /** LINK-6. Between a cut-off and this home's instant, one packet is kept for the new events. */
  #packetsLeft(nowMs) {
    const openSlot = this.#timetable.openSlot(nowMs);
    if (openSlot > this.#spent.openSlot) this.#spent = { openSlot, packets: 0 };
    const kept = this.#reportedSlot < openSlot - 1 ? 1 : 0;
    return this.#timetable.codebook.packets_per_slot - this.#spent.packets - kept;
  }

  #nextReport(nowMs) {
    this.#counter = Math.max(this.#counter + 1, nowMs); // LINK-2
    const events = this.#events.slice(0, MAX_EVENTS_IN_REPORT); // LINK-3
    const report = { type: "report", counter: this.#counter, events };
    while (!fitsUp(report)) events.pop();
    return report;
  }
}
