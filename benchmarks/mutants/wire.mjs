// Does a client behave as another does? `node wire.mjs FOLDER` prints a digest for each of a fixed
// series of trials. With a file of such digests as well, it exits with 1 at the first that differs.

import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";

import { encode } from "@msgpack/msgpack";

import { reseed, some, spoilt } from "./chance.mjs";
import { CATEGORIES, Day, GUARD, readings } from "./day.mjs";
import { signed } from "./rig.mjs";

const DAYS = 40;
const SLOTS = 30;

function padded(name, message, size) {
  const over = signed(name, { ...message, padding: Buffer.alloc(size) }).length - size;
  return signed(name, { ...message, padding: Buffer.alloc(size - over) });
}

/** Each trial takes a new Day. One that returns false is not compared. */
function* trials(file) {
  for (let day = 0; day < DAYS; day++)
    yield (rig) => rig.enrol() && some(SLOTS, () => rig.playSlot());
  // The other trials are slow, so each runs only if the file that differs can bear on it.
  const slow = (pattern, trial) => (rig) => (!file || pattern.test(file)) && trial(rig);
  for (const category of Object.keys(CATEGORIES))
    yield slow(
      new RegExp(`${category}|shapes|arithmetic${category === "thermostat" ? "|room" : ""}`),
      (rig) => {
        rig.enrol({ cover: false, packets_per_slot: 16 });
        for (const request of spoilt(rig.request(category))) {
          if (!rig.step(() => rig.home.plugIn("a0", category, request))) continue;
          rig.toNextSlot();
          rig.send("down/h", rig.sealed({ ...rig.ack(), through: 2 ** 52 }));
          rig.status("a0");
        }
        rig.step(() =>
          rig.home.plugIn("a0", category, { ...rig.request(category), deadline_s: 2 ** 39 }),
        );
        for (const each of spoilt(readings())) rig.step(() => rig.home.sense("a0", each));
      },
    );
  for (const category of Object.keys(CATEGORIES))
    yield slow(new RegExp(`${category}|messages|shapes|encoding|dispatches|packets`), (rig) => {
      rig.enrol({ cover: false, packets_per_slot: 16 });
      const [ranks, name] = [CATEGORIES[category].ranks, "aggregator"];
      const { grid } = rig.codebook.categories.find((each) => each.name === category);
      const call = () => ({
        ...rig.dispatch(),
        expires_ms: 2 ** 45,
        commands: { [category]: ranks(grid).map((rank) => rank * 65_536) },
      });
      const { commands, ...head } = call();
      // The slot moves on with each try, so a change to it is kept as a difference.
      const moved = ({ slot }) =>
        Math.abs(slot - head.slot) < 2 ? { slot: slot - head.slot + rig.slot } : {};
      const spoilings =
        category === "deferrable"
          ? spoilt(call())
          : [...spoilt({ commands })].map((each) => ({ ...head, ...each }));
      const tries = [...spoilings].map(
        (each) => () => signed(name, each?.slot ? { ...each, ...moved(each) } : each),
      );
      for (const size of [262_144, 262_145]) tries.push(() => padded(name, call(), size));
      tries.push(() => signed(name, Buffer.from([0x88, ...encode(call()).subarray(1), 7, 7])));
      tries.push(() =>
        signed(
          name,
          Buffer.from([0x88, ...encode(call()).subarray(1), ...encode("fallback"), 0xc2]),
        ),
      );
      const request = { ...rig.request(category), deadline_s: 2 ** 39 };
      Object.assign(request, {
        energy_wh: 1,
        cop_pct: 300,
        temperature_mc: 20_000,
        band_mc: [19_000, 24_000],
        ambient_mc: 15_000,
        mass_wh_k: 900_000,
        on: 0,
      });
      for (const packet of tries) {
        rig.step(() => rig.home.plugIn("a0", category, request));
        rig.send("dispatch", packet());
        rig.toNextSlot();
        rig.send("down/h", rig.sealed({ ...rig.ack(), through: 2 ** 52 }));
        rig.status("a0");
      }
    });
  yield slow(/messages|shapes|packets/, (rig) => {
    rig.enrol({ cover: false, packets_per_slot: 16 });
    for (const ack of spoilt({ ...rig.ack(), through: 2 ** 52 })) {
      rig.step(() => rig.home.plugIn("a0", "deferrable", rig.request("deferrable")));
      rig.toNextSlot();
      rig.send("down/h", rig.sealed(ack));
    }
  });
  yield slow(/guard|shapes/, (rig) => {
    rig.enrol({ cover: false, packets_per_slot: 16, guard: GUARD });
    const usual = {
      type: "booking",
      slot: 1,
      plans: [{ id: Buffer.alloc(8, 1), steps: Buffer.alloc(0) }],
    };
    const long = [2, 47, 48, 50].map((size) => ({
      ...usual,
      plans: [{ ...usual.plans[0], steps: Buffer.alloc(size, 1) }],
    }));
    for (const booking of [...spoilt(usual), ...long]) {
      rig.step(() =>
        rig.home.plugIn("a0", "deferrable", { power_w: [9], duration_s: [9], deadline_s: 2 ** 39 }),
      );
      const { slot_s, attempts, phase_ms, stagger_ms } = rig.codebook;
      rig.clock(rig.slot * slot_s * 1000 - (attempts + 1) * phase_ms - stagger_ms);
      const own = (plan) => (plan?.id?.[0] === 1 ? { ...plan, id: rig.events.at(-1).id } : plan);
      const plans = booking?.plans?.map?.(own) ?? booking?.plans;
      rig.send(
        "down/h",
        rig.sealed({ ...booking, plans, slot: booking?.slot === 1 ? rig.slot : booking?.slot }),
      );
      rig.send("down/h", rig.sealed({ ...rig.ack(), through: 2 ** 52 }));
      rig.toNextSlot();
      rig.status("a0");
    }
  });
  for (const enrolled of [
    { privacy: "plain", suite: "x25519" },
    { privacy: "dp", suite: "mlkem768-x25519" },
  ])
    yield slow(/^home\/(messages|roster|shapes)/, (rig) => {
      rig.enrol({
        ...enrolled,
        cover: true,
        categories: [{ name: "sauna", grid: { benches: 2 } }],
      });
      const all = [...spoilt(rig.roster())];
      const offer = (packet) => (rig.send("roster", packet), rig.toNextSlot());
      for (const roster of all.filter((each) => each?.version === all.at(-1).version)) {
        const [own, ...others] = Array.isArray(roster.collectors) ? roster.collectors : [];
        const collectors = own?.name
          ? [{ ...own, link_key: rig.nextLinkKey() }, ...others]
          : roster.collectors;
        offer(signed("authority", { ...roster, collectors, version: rig.version++ }));
      }
      if (enrolled.privacy === "dp")
        for (const size of [8_388_608, 8_388_609]) offer(padded("authority", rig.roster(), size));
      for (const step of [-1, 0, 1, 2 ** 53])
        offer(signed("authority", { ...rig.roster(), version: (rig.version -= 2) + step }));
    });
  // An authority signs no malformed roster, so only enrolments that the first client takes count.
  const rules = { origin_slot: 0, period_slots: 4, credit_cents: 1, penalty_cents: 1 };
  const fixed = { slot_s: 60, lifetime_slots: 9, verification: rules, guard: GUARD };
  for (const changes of spoilt(fixed))
    yield slow(/messages|shapes|roster/, (rig) =>
      rig.enrol({
        phase_ms: 8,
        stagger_ms: 0,
        categories: [{ name: "sauna", grid: {} }],
        ...changes,
      }),
    );
  for (const [name, { grid }] of Object.entries(CATEGORIES)) {
    reseed(7);
    for (const each of [...spoilt(grid(60))])
      yield slow(new RegExp(`${name}|shapes`), (rig) =>
        rig.enrol({ ...fixed, phase_ms: 8, stagger_ms: 0, categories: [{ name, grid: each }] }),
      );
  }
}

const [folder, baselineFile, changedFile] = process.argv.slice(2);
const load = (name) => import(pathToFileURL(`${folder}/home/${name}.mjs`));
const client = Object.assign(
  {},
  ...(await Promise.all(["home", "connection", "shapes"].map(load))),
);
const baseline = baselineFile && JSON.parse(readFileSync(baselineFile, "utf8"));
const digests = [];
for (const trial of trials(changedFile)) {
  const number = digests.length;
  const rig = new Day(client, number);
  reseed(1 + (((number + 1) * 2_654_435_761) % 2_147_483_646));
  const compared = baseline?.[number] !== null && trial(rig) !== false;
  digests.push(compared ? rig.digest() : null);
  if (baseline?.[number] && rig.ran && digests[number] !== baseline[number]) process.exit(1);
}
if (!baseline) console.log(JSON.stringify(digests));
