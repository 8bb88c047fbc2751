// When this home reports and begins each slot (spec/programme.md).

import { randomInt } from "node:crypto";

const FRACTION_STEPS = 2 ** 32;
const randomFraction = () => randomInt(FRACTION_STEPS) / FRACTION_STEPS;

export const leadMs = ({ attempts, phase_ms, stagger_ms }) =>
  (attempts + 2) * phase_ms + stagger_ms;

export class Timetable {
  // Drawn once (EVT-2, DSP-7). As shares of their windows they outlast a change of codebook.
  #reportShare = randomFraction();
  #beginShare = randomFraction();

  constructor(codebook) {
    this.codebook = codebook;
  }

  get #slotMs() {
    return this.codebook.slot_s * 1000;
  }

  /** The next slot to start. */
  roundSlot(nowMs) {
    return Math.floor(nowMs / this.#slotMs) + 1;
  }

  /** The first slot whose cut-off is ahead. */
  openSlot(nowMs) {
    return this.roundSlot(nowMs + leadMs(this.codebook));
  }

  reportMs(slot) {
    const cutoffMs = slot * this.#slotMs - leadMs(this.codebook);
    return cutoffMs + Math.floor((this.#reportShare * this.codebook.phase_ms) / 2);
  }

  beginMs(slot) {
    return slot * this.#slotMs - Math.floor(this.#beginShare * this.codebook.stagger_ms);
  }
}
