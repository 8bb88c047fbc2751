// A random programme, and the owner, collector and aggregator of one home in it.

import { about, pick, random, some, upTo } from "./chance.mjs";
import { FIRST_LINK_KEY, Rig, SIGNERS, signed } from "./rig.mjs";

export const GUARD = { origin_slot: 0, period_slots: 96, lead_slots: 4 };

const pulse = (slotS) => {
  const count = upTo(1, 3);
  const duration = () => Math.max(1, about(Math.floor((upTo(1, 4) * slotS) / 2)));
  return { power_w: some(count, () => 500 * upTo(0, 6)), duration_s: some(count, duration) };
};
const levels = (first, step) => some(upTo(1, 3), (index) => first + index * step);
const seconds = (slotS) => Math.min(pick([0, 1, 2, 3]) * slotS + pick([0, 0, 7]), 3600);

export const CATEGORIES = {
  deferrable: {
    grid: (slotS) => ({
      pulses: some(upTo(1, 4), () => pulse(slotS)),
      slack_slots: [0, upTo(1, 2), upTo(3, 6)],
    }),
    request: pulse,
    ranks: (grid) => grid.pulses.flatMap(() => grid.slack_slots.map((slack) => slack + 1)),
  },
  interruptible: {
    grid: () => ({
      ...{ powers_w: levels(1000, 2000), max_work_slots: upTo(2, 6), states_per_arrival_cell: 2 },
      ...{ deadline_step_slots: upTo(1, 4), deadline_steps: upTo(1, 8) },
    }),
    request(slotS) {
      const power_w = about(1000 * upTo(1, 6));
      return { power_w, energy_wh: about(Math.floor((power_w * slotS * upTo(0, 14)) / 7200)) };
    },
    ranks: (grid) =>
      some((grid.deadline_steps + 1) * grid.powers_w.length, () => grid.max_work_slots),
  },
  thermostat: {
    grid: (slotS) => ({
      ...{ power_w: levels(1000, 2000), cop_pct: pick([[-300, 100, 300], [-100, 200], [100]]) },
      ...{ loss_w_k: levels(60, 40), mass_wh_k: levels(500, 1000), width_mc: levels(1000, 1000) },
      ...{ setpoint_mc: levels(19_000, 1000), margin_mc: pick([0, 50, 400]), bins: upTo(2, 30) },
      ...{
        courtesy_s: seconds(slotS),
        guard_s: seconds(slotS) >> 1,
        bin_s: pick([slotS, 45, 600]),
      },
    }),
    request(slotS) {
      const coldest = 500 * upTo(36, 40);
      return {
        ...{ power_w: about(1000 * upTo(1, 5)), cop_pct: pick([-300, -100, 100, 200, 300]) },
        ...{
          loss_w_k: 20 * upTo(3, 8),
          mass_wh_k: pick([1000, 2 * slotS, 6 * slotS]),
          on: upTo(0, 1),
        },
        ...{
          band_mc: [coldest, coldest + about(pick([100, 1000, 1500, 3000]))],
          lockout_s: seconds(slotS),
        },
        ...readings(),
      };
    },
    ranks: (grid) => some(2 * grid.bins, () => 1),
  },
};
export const readings = () => ({
  temperature_mc: about(50 * upTo(360, 450)),
  ambient_mc: 1000 * upTo(0, 36),
});

export class Day extends Rig {
  version = 5;
  nonces = new Map();

  enrol(changes = {}, spoil = (roster) => roster) {
    const slot_s = pick([20, 60, 300, 900, 3600]);
    const rules = { origin_slot: 0, period_slots: 4, credit_cents: 1, penalty_cents: 1 };
    this.codebook = {
      ...{ slot_s, ...this.timetable(slot_s), privacy: pick(["plain", "onion", "sum", "dp"]) },
      ...{ cover: random() < 0.3, suite: pick(["x25519", "mlkem768-x25519"]), min_batch: 3 },
      ...{ packets_per_slot: pick([1, 2, 4, 16, 16]), requests_per_day: 24, epsilon_milli: 1000 },
      ...{ lifetime_slots: pick([2, 5, 192]), occupancy_period_slots: 1, releases: 2 },
      ...(random() < 0.3 && { verification: rules }),
      ...(random() < 0.3 && changes.cover === undefined && { guard: GUARD }),
      categories: Object.entries(CATEGORIES).map(([name, { grid }]) => ({
        name,
        grid: grid(slot_s),
      })),
      ...changes,
    };
    const nowMs = upTo(1e9, 2e9) * 2000;
    return this.start(spoil(this.roster(FIRST_LINK_KEY)), nowMs - (nowMs % (slot_s * 1000)));
  }

  timetable(slotS) {
    return {
      phase_ms: slotS * upTo(20, 80),
      attempts: upTo(1, 4),
      stagger_ms: slotS * upTo(0, 300),
    };
  }

  roster(link_key = this.nextLinkKey()) {
    const card = (name) => ({
      name,
      sign_key: SIGNERS.aggregator.raw,
      seal_key: link_key,
      link_key,
    });
    const members = { aggregator: card("aggregator"), collectors: ["c", "d", "e"].map(card) };
    return {
      type: "roster",
      programme: "p",
      version: this.version++,
      ...members,
      codebook: this.codebook,
    };
  }

  get slot() {
    return Math.floor(this.nowMs / (this.codebook.slot_s * 1000)) + 1;
  }

  request(category) {
    const { slot_s } = this.codebook;
    const deadline_s = about((this.slot + upTo(-1, 14)) * slot_s) + pick([0, 0, upTo(0, slot_s)]);
    return { ...CATEGORIES[category].request(slot_s), deadline_s };
  }

  dispatch(slot = this.slot) {
    const nonces = some(pick([1, 2, 8, 8, 8]), (back) =>
      Buffer.from(`${slot - back}`.padStart(8).slice(-8)),
    );
    const id = pick(this.events.slice(-6))?.id ?? Buffer.alloc(8);
    const edge = () => this.coin(id, pick([nonces[0], pick(nonces)])) + upTo(0, 1);
    const edges = some(6, edge);
    const command = ({ name, grid }) =>
      CATEGORIES[name]
        .ranks(grid)
        .map((rank) => Math.min(upTo(0, rank) * 65_536 + pick(edges), rank * 65_536));
    const commands = Object.fromEntries(
      this.codebook.categories.map((each) => [each.name, command(each)]),
    );
    const expires_ms = pick([this.nowMs, this.nowMs + 1, 2 ** 45, 2 ** 45, 2 ** 45, 2 ** 45]);
    return {
      type: "dispatch",
      programme: "p",
      slot,
      expires_ms,
      nonces: Buffer.concat(nonces),
      commands,
      fallback: false,
    };
  }

  ack() {
    const through =
      (pick([this.events.at(-1), this.events.at(-1), pick(this.events)])?.seq ?? 1) -
      pick([0, 0, 0, 1]);
    return { type: "ack", counter: 1, through, time_ms: this.nowMs };
  }

  booking() {
    const steps = () =>
      Buffer.from(some(upTo(0, 4), () => [pick([0, 0, 1, 2, 255]), upTo(0, 3)]).flat());
    const plans = this.events.slice(-pick([1, 3])).map(({ id }) => ({ id, steps: steps() }));
    return { type: "booking", slot: this.slot + pick([0, 0, 0, 0, 1, -1]), plans };
  }

  /** Now and then, with a byte changed or a byte too many or too few. */
  deliver(topic, packet) {
    const place = pick([0, 1, 2, upTo(0, packet.length - 1), packet.length - 1]);
    const flipped = packet.map((byte, index) => byte ^ (index === place));
    const damaged = [
      flipped,
      flipped,
      packet.subarray(0, -1),
      Buffer.concat([packet, Buffer.of(0)]),
    ];
    this.send(topic, random() < 0.1 ? pick(damaged) : packet);
  }

  act() {
    const [appliance, category] = [`a${upTo(0, 3)}`, pick(Object.keys(CATEGORIES))];
    const { home, codebook } = this;
    const actions = [
      [3, () => this.step(() => home.plugIn(appliance, category, this.request(category)))],
      [
        0.1,
        () =>
          some(18, (n) => this.step(() => home.plugIn(`b${n}`, category, this.request(category)))),
      ],
      [0.6, () => this.step(() => home.unplug(appliance))],
      [0.6, () => this.step(() => home.override(appliance))],
      [
        8,
        () =>
          this.step(() =>
            home.sense(
              appliance,
              Object.fromEntries(Object.entries(readings()).filter(() => random() < 0.7)),
            ),
          ),
      ],
      [
        8,
        () =>
          this.deliver(
            "dispatch",
            signed("aggregator", this.dispatch(this.slot + pick([0, 0, 0, 0, 1, -1, 2]))),
          ),
      ],
      [
        8,
        () =>
          this.deliver("down/h", this.sealed(this.ack(), pick([255, 257, ...some(20, () => 256)]))),
      ],
      [2, () => this.deliver("down/h", this.sealed(this.booking()))],
      [0.3, () => this.cut()],
      [3, () => this.mend()],
      [0.1, () => this.clock(this.nowMs + upTo(1, 6) * codebook.slot_s * 1000)],
      [
        0.5,
        () => {
          this.codebook = {
            ...codebook,
            ...pick([{}, this.timetable(codebook.slot_s), { cover: !codebook.cover }]),
          };
          this.deliver("roster", signed("authority", this.roster()));
        },
      ],
    ];
    let share = random() * actions.reduce((total, [weight]) => total + weight, 0);
    actions.find(([weight]) => (share -= weight) < 0)?.[1]();
    this.status(appliance);
  }

  /** Through the points at which the timetable changes, and some between. */
  playSlot(act = () => this.act()) {
    const { slot_s, attempts, phase_ms, stagger_ms } = this.codebook;
    const startMs = this.slot * slot_s * 1000;
    const cutoffMs = startMs - (attempts + 2) * phase_ms - stagger_ms;
    const times = [
      cutoffMs - upTo(1, slot_s * 100),
      about(cutoffMs),
      cutoffMs + (random() * phase_ms) / 2,
    ];
    times.push(
      cutoffMs + phase_ms / 2,
      cutoffMs + (upTo(3, 8) * phase_ms) / 4,
      startMs - random() * stagger_ms,
      startMs,
    );
    for (const nowMs of times) {
      this.clock(nowMs);
      act();
    }
    for (const number of [0, 1, 2, 3]) this.status(`a${number}`);
  }

  toNextSlot() {
    this.clock(this.slot * this.codebook.slot_s * 1000);
  }
}
