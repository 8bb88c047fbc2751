// Which rosters a home believes (spec/programme.md). Both functions throw Invalid.

import { isDeepStrictEqual } from "node:util";

import { PRIVACY_LEVELS, SUITES, rosterMessage } from "./messages.mjs";
import { openSigned } from "./packets.mjs";
import { demand } from "./shapes.mjs";
import { leadMs } from "./timetable.mjs";

const MAX_ROSTER_BYTES = 8_388_608;
const FIXED_FIELDS = ["slot_s", "lifetime_slots", "categories", "verification", "guard"];

const distinct = (names) => new Set(names).size === names.length;
const namesOf = (entries) => entries.map((entry) => entry.name);

/** The roster in a packet, if the authority signed it (ROS-1) and it is consistent (ROS-10). */
export function openRoster(packet, authorityKey) {
  demand(packet.length <= MAX_ROSTER_BYTES, "the roster is too large");
  const roster = rosterMessage(openSigned(packet, "authority", authorityKey), "roster");
  const { aggregator, collectors, codebook } = roster;
  demand(aggregator.name === "aggregator", "the aggregator has another name");
  demand(distinct(["aggregator", "authority", ...namesOf(collectors)]), "a name is used twice");
  demand(distinct(namesOf(codebook.categories)), "a category is listed twice");
  demand(leadMs(codebook) <= codebook.slot_s * 1000, "the round is longer than a slot");
  demand(
    codebook.privacy === "plain" || collectors.length >= Math.max(3, codebook.min_batch),
    "too few collectors for this privacy",
  );
  demand(
    codebook.privacy !== "dp" || (codebook.epsilon_milli && codebook.releases),
    "dp needs epsilon_milli and releases",
  );
  return roster;
}

/** Check that `roster` may replace the one `held`, in a home that began with `enrolled`. */
export function checkSuccessor(roster, held, enrolled) {
  demand(roster.programme === held.programme, "the roster is another programme's"); // PKT-2
  demand(roster.version > held.version, "the roster is not newer"); // ROS-2
  demand(!isWeaker(roster.codebook, enrolled.codebook), "the roster is weaker"); // ROS-3
  for (const field of FIXED_FIELDS) {
    const unchanged = isDeepStrictEqual(roster.codebook[field], held.codebook[field]);
    demand(unchanged, `the roster changes ${field}`); // ROS-4
  }
}

function isWeaker(offered, enrolled) {
  return (
    PRIVACY_LEVELS.indexOf(offered.privacy) < PRIVACY_LEVELS.indexOf(enrolled.privacy) ||
    (enrolled.privacy === "dp" && offered.epsilon_milli > enrolled.epsilon_milli) ||
    (enrolled.cover && !offered.cover) ||
    SUITES.indexOf(offered.suite) < SUITES.indexOf(enrolled.suite)
  );
}
