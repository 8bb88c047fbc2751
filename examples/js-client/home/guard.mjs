// The plan that a booked request follows in place of the dispatch (spec/guard.md).

import { COIN_SIDES, div } from "../categories/arithmetic.mjs";
import { bytes, list, oneOf, record, uint53 } from "./shapes.mjs";

const WAIT_NONCE = Buffer.from("no plan.");
const MAX_STEP_BYTES = 48;

/** A command whose every threshold calls the job. At level 0 a job acts as in silence. */
const GO = { command: new Proxy([], { get: () => Infinity }), coin: 0 };

export const bookingMessage = record({
  type: oneOf("booking"),
  slot: uint53,
  plans: list(
    record({
      id: bytes("8 bytes", (length) => length === 8),
      steps: bytes("up to 24 pairs", (length) => length % 2 === 0 && length <= MAX_STEP_BYTES),
    }),
    0,
    16,
  ),
});

export class HeldPlan {
  #slot = null;
  #runs = [];

  /** GRD-4. The caller has checked the id, and that `slot` is the next to begin. */
  take(slot, steps) {
    if (slot === this.#slot) return;
    const levels = new Int8Array(steps);
    this.#slot = slot;
    this.#runs = Array.from({ length: steps.length / 2 }, (_, run) => ({
      level: levels[2 * run],
      slots: steps[2 * run + 1],
    }));
  }

  /** What the job hears in `slot` (GRD-2). `coinOf(nonce)` gives the request's coin. */
  heard(slot, job, coinOf) {
    if (this.#slot === null) {
      const slots = div(coinOf(WAIT_NONCE) * (job.laxity(slot) + 1), COIN_SIDES); // GRD-5
      this.#slot = slot;
      this.#runs = [{ level: 0, slots }];
    }
    let endSlot = this.#slot;
    const run = this.#runs.find(({ slots }) => slot < (endSlot += slots));
    return run === undefined || run.level > 0 ? GO : null;
  }
}
