// The test adapter of spec/adapter.md: JSON lines drive one home, which talks to a real broker.
// A product replaces this file with its own clock, appliances and enrolment.

import { createInterface } from "node:readline";

import { CATEGORIES } from "./categories/index.mjs";
import { Connection } from "./home/connection.mjs";
import { Home } from "./home/home.mjs";
import { newLinkKeys } from "./home/packets.mjs";
import { Invalid, hex, integer, name, oneOf, record, text, uint53 } from "./home/shapes.mjs";

const applianceFields = record({ appliance: text });
const startFields = record({
  host: text,
  port: integer(1, 65535),
  home: name,
  collector: name,
  authority_key: hex,
  roster: hex,
  now_ms: uint53,
});

let running = null;

function home() {
  if (!running) throw new Invalid("start comes first");
  return running.home;
}

function start({ host, port, ...enrolment }) {
  const linkKeys = newLinkKeys();
  const connection = new Connection(host, port);
  const home = new Home({
    name: enrolment.home,
    collector: enrolment.collector,
    authorityKey: enrolment.authority_key,
    rosterPacket: enrolment.roster,
    privateLinkKey: linkKeys.privateKey,
    nowMs: enrolment.now_ms,
    publish: (topic, packet) => connection.publish(topic, packet),
  });
  const echo = `hushgrid-test/${home.programme}/${enrolment.home}`;

  running?.connection.close(); // only now, because a refused command changes nothing
  running = { home, connection };
  connection.open({
    topics: [...home.subscriptions, `${echo}/ping`],
    onConnect: () => home.connected(),
    onMessage(topic, payload) {
      if (topic === `${echo}/ping`) connection.publish(`${echo}/pong`, payload);
      else home.receive(topic, payload);
    },
  });
  return { link_key: linkKeys.publicKey.toString("hex") };
}

const OPERATIONS = {
  hello(command) {
    oneOf(1)(command.adapter, "adapter");
    return {
      name: "Hushgrid JavaScript example",
      categories: [...CATEGORIES.keys()],
      meter: false,
      guard: true,
    };
  },
  start: (command) => start(startFields(command, "start")),
  clock: (command) => home().advance(uint53(command.now_ms, "now_ms")),
  plug_in: (command) => home().plugIn(appliance(command), command.category, command.request),
  unplug: (command) => home().unplug(appliance(command)),
  override: (command) => home().override(appliance(command)),
  sense: (command) => home().sense(appliance(command), command.readings),
  status(command) {
    const { powerW, active, shortfallWh } = home().status(appliance(command));
    return { power_w: powerW, active, shortfall_wh: shortfallWh };
  },
};
const operationField = record({ op: oneOf(...Object.keys(OPERATIONS)) });

function appliance(command) {
  return applianceFields(command, command.op).appliance;
}

function answer(line) {
  try {
    const command = JSON.parse(line);
    const { op } = operationField(command, "command");
    return { ok: true, ...OPERATIONS[op](command) };
  } catch (error) {
    if (!(error instanceof Invalid || error instanceof SyntaxError)) throw error;
    return { ok: false, error: error.message };
  }
}

for await (const line of createInterface({ input: process.stdin })) {
  process.stdout.write(`${JSON.stringify(answer(line))}\n`);
}
running?.connection.close();
