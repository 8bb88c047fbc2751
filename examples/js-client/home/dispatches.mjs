// The dispatches that a home holds for slots that it has not yet begun (spec/home.md).

import { NONCE_BYTES, dispatchMessage } from "./messages.mjs";
import { openSigned } from "./packets.mjs";
import { demand } from "./shapes.mjs";

const MAX_DISPATCH_BYTES = 262_144;

export class Dispatches {
  #bySlot = new Map();
  #categories;

  constructor(categories) {
    this.#categories = categories;
  }

  /** Keep the dispatch in a packet, or throw Invalid. */
  accept(packet, { roster, nowMs, roundSlot }) {
    demand(packet.length <= MAX_DISPATCH_BYTES, "the dispatch is too large"); // PKT-4
    const signed = openSigned(packet, "aggregator", roster.aggregator.sign_key); // DSP-1
    const dispatch = dispatchMessage(signed, "dispatch");
    const { slot, commands } = dispatch;
    demand(dispatch.programme === roster.programme, "the dispatch is another programme's"); // PKT-2
    demand(nowMs < dispatch.expires_ms, "the dispatch has expired"); // DSP-2
    demand(slot === roundSlot || slot === roundSlot + 1, `slot ${slot} is not at hand`); // DSP-3
    demand(!this.#bySlot.has(slot), `slot ${slot} has its dispatch already`); // DSP-4
    for (const [name, category] of this.#categories) {
      const valid = !commands.has(name) || category.accepts(commands.get(name));
      demand(valid, `the ${name} command is invalid`); // DSP-6
    }
    this.#bySlot.set(slot, dispatch);
  }

  /** The command for `slot` with the nonce of `coinSlot`, or null for silence (DSP-5, SAFE-1). */
  heard(slot, categoryName, coinSlot) {
    const dispatch = this.#bySlot.get(slot);
    const command = dispatch?.commands.get(categoryName);
    const at = NONCE_BYTES * (slot - coinSlot);
    if (!command || at >= dispatch.nonces.length) return null;
    return { command, nonce: dispatch.nonces.subarray(at, at + NONCE_BYTES) };
  }

  forgetThrough(begunSlot) {
    for (const slot of this.#bySlot.keys()) {
      if (slot <= begunSlot) this.#bySlot.delete(slot);
    }
  }
}
