// Chargers with a battery behind each, on ocpp-rpc in strict mode, and with the quirks of real ones.
//
// Usage: node charger.js JSON, where JSON is {url, ca, chargers: {NAME: {quirks, password, ...}}}.
// Each line of standard input is "plug NAME", "unplug NAME", "drop NAME" or "reboot NAME". Ten times
// a second it prints a line of JSON with the state of them all.

import { createInterface } from "node:readline";
import { RPCClient, createRPCError } from "ocpp-rpc";

const VOLTS = 230;
const PHASES = 3;
const LEAST_W = 6 * VOLTS * PHASES;
const FULL_W = 32 * VOLTS * PHASES;
const TICK_MS = 100;

class Charger {
  constructor(name, { url, ca }, { quirks = [], password, roomWh = 1e6, carW = FULL_W }) {
    Object.assign(this, { name, roomWh, carW, has: (quirk) => quirks.includes(quirk) });
    Object.assign(this, { meterWh: 123456, batteryWh: 0, powerW: 0, status: "Available" });
    Object.assign(this, { profiles: new Map(), sampleS: 60, sampledMs: 0, faults: [], queue: [] });
    this.clockMs = this.has("clock-ahead") ? 3.6e6 : this.has("clock-behind") ? -7.2e6 : 0;
    this.client = new RPCClient({
      ...{ endpoint: url, identity: name, password, protocols: ["ocpp1.6"], strictMode: true },
      ...{ wsOpts: { ca }, backoff: { initialDelay: 300, maxDelay: 1000, factor: 2 } },
    });
    this.client.on("strictValidationFailure", ({ error }) => this.faults.push(error.message));
    this.client.on("badMessage", ({ error }) => this.faults.push(error.message));
    this.client.on("open", () => this.opened());
    this.client.on("disconnect", () => (this.online = false));
    this.client.handle(({ method, params }) => this.answer(method, params));
    this.connect();
  }

  connect() {
    this.client.connect().catch(() => setTimeout(() => this.connect(), 300));
  }

  now() {
    const time = new Date(Date.now() + this.clockMs).toISOString();
    return this.has("whole-seconds") ? `${time.slice(0, 19)}Z` : time;
  }

  opened() {
    this.online = true;
    if (!this.booted) {
      this.booted = true;
      this.queue.unshift(["BootNotification", { chargePointVendor: "Test", chargePointModel: "22" }]);
      this.tellStatus();
      return;
    }
    if (this.has("forgets")) this.profiles.clear();
    // It draws nothing until a profile comes, and loses the first call.
    if (this.has("stalls")) this.stalled = this.deaf = true;
  }

  // Calls wait in a queue while the server is away, as those about a transaction must.
  async flush() {
    if (this.flushing) return;
    this.flushing = true;
    while (this.online && this.queue.length) {
      const [method, params] = this.queue[0];
      if ("transactionId" in params) params.transactionId = this.transactionId ?? -1;
      try {
        const answer = await this.client.call(method, params);
        if (method === "StartTransaction") this.transactionId = answer.transactionId;
      } catch (error) {
        if (!this.online || !error.rpcErrorCode) break;
        this.faults.push(`${method}: ${error.message}`);
      }
      this.queue.shift();
    }
    this.flushing = false;
  }

  tellStatus() {
    const { status } = this;
    const fields = { connectorId: 1, errorCode: "NoError", status, timestamp: this.now() };
    this.queue.push(["StatusNotification", fields]);
  }

  tellMeter() {
    const wh = Math.floor(this.meterWh);
    const sample = this.has("kwh") ? { value: `${wh / 1000}`, unit: "kWh" } : { value: `${wh}` };
    const meterValue = [{ timestamp: this.now(), sampledValue: [sample] }];
    const during = this.charging ? { transactionId: null } : {};
    this.sampledMs = Date.now();
    if (this.online) this.queue.push(["MeterValues", { connectorId: 1, meterValue, ...during }]);
  }

  start() {
    this.charging = true;
    const meterStart = Math.floor(this.meterWh);
    const fields = { connectorId: 1, idTag: "card", meterStart, timestamp: this.now() };
    this.queue.push(["StartTransaction", fields]);
  }

  stop(reason) {
    if (!this.charging) return;
    this.charging = false;
    this.profiles.delete("TxProfile");
    const fields = { meterStop: Math.floor(this.meterWh), timestamp: this.now(), reason };
    this.queue.push(["StopTransaction", { transactionId: null, ...fields }]);
  }

  plug() {
    Object.assign(this, { plugged: true, stopped: false, batteryWh: 0, pluggedMs: Date.now() });
    if (!this.has("needs-start")) this.start();
  }

  unplug() {
    this.plugged = false;
    this.stop("EVDisconnected");
  }

  drop() {
    this.client._ws?.terminate();
  }

  reboot() {
    this.stop("PowerLoss");
    this.profiles.clear();
    this.booted = this.online = false;
    this.drop();
    this.start();
  }

  answer(method, params) {
    if (this.deaf) {
      this.deaf = false;
      return new Promise(() => {});
    }
    const handler = this[`on${method}`];
    if (!handler) throw createRPCError("NotImplemented");
    const answer = handler.call(this, params);
    return typeof answer === "boolean" ? { status: answer ? "Accepted" : "Rejected" } : answer;
  }

  onGetConfiguration() {
    if (this.has("secretive")) throw createRPCError("NotSupported");
    const units = this.has("watts") ? "Power" : this.has("amps") ? "Current" : "Current,Power";
    const values = {
      ChargingScheduleAllowedChargingRateUnit: units,
      ChargingScheduleMaxPeriods: this.has("one-period") ? "1" : "8",
    };
    const entries = Object.entries(values);
    return { configurationKey: entries.map(([key, value]) => ({ key, value, readonly: true })) };
  }

  onChangeConfiguration({ key, value }) {
    if (key === "MeterValueSampleInterval") this.sampleS = Number(value);
    return true;
  }

  onTriggerMessage({ requestedMessage }) {
    if (requestedMessage === "MeterValues") this.tellMeter();
    else this.tellStatus();
    return true;
  }

  onRemoteStartTransaction() {
    const starts = this.plugged && !this.charging && !(this.stopped && this.has("no-restart"));
    if (starts) this.start();
    return Boolean(starts);
  }

  onRemoteStopTransaction() {
    this.stopped = true;
    this.stop("Remote");
    return true;
  }

  onSetChargingProfile({ connectorId, csChargingProfiles: profile }) {
    const { chargingProfilePurpose: purpose, chargingSchedule: schedule } = profile;
    const periods = schedule.chargingSchedulePeriod;
    const inAmps = schedule.chargingRateUnit === "A";
    const watts = periods.map((each) => each.limit * (inAmps ? VOLTS * PHASES : 1));
    const ofThisTransaction = this.charging && profile.transactionId === this.transactionId;
    const refused =
      this.has(inAmps ? "watts" : "amps") ||
      this.has(`no-${purpose}`) ||
      (this.has("level-0") && profile.stackLevel > 0) ||
      (this.has("one-period") && periods.length > 1) ||
      (this.has("refuses-0") && watts.includes(0)) ||
      (this.has("refuses-low") && watts.some((each) => each < LEAST_W)) ||
      (purpose === "TxProfile" && !(connectorId === 1 && ofThisTransaction)) ||
      (purpose === "ChargePointMaxProfile" && connectorId !== 0);
    if (refused) return false;
    this.profiles.set(purpose, { schedule, watts });
    this.stalled = false;
    return true;
  }

  limitW(purpose) {
    if (!this.profiles.has(purpose)) return undefined;
    const { schedule, watts } = this.profiles.get(purpose);
    const ageS = (Date.now() + this.clockMs - Date.parse(schedule.startSchedule)) / 1000;
    if (ageS < 0 || ageS >= (schedule.duration ?? Infinity)) return undefined;
    const limitW = watts[schedule.chargingSchedulePeriod.findLastIndex((p) => p.startPeriod <= ageS)];
    if (limitW >= LEAST_W) return limitW;
    if (limitW === 0 && this.has("ignores-0")) return undefined;
    return this.has("never-low") ? LEAST_W : 0;
  }

  tick(seconds) {
    const gainedWh = Math.min((this.powerW * seconds) / 3600, this.roomWh - this.batteryWh);
    this.batteryWh += gainedWh;
    this.meterWh += gainedWh;
    const ownW = this.limitW("TxProfile") ?? this.limitW("TxDefaultProfile") ?? FULL_W;
    const offeredW = this.stalled ? 0 : Math.min(ownW, this.limitW("ChargePointMaxProfile") ?? FULL_W);
    // A car takes a moment to wake.
    const hungry = this.batteryWh < this.roomWh && Date.now() > this.pluggedMs + 1500;
    this.powerW = this.charging && hungry ? Math.min(offeredW, this.carW) : 0;
    const inTransaction = this.powerW ? "Charging" : offeredW ? "SuspendedEV" : "SuspendedEVSE";
    const idle = this.plugged ? (this.stopped ? "Finishing" : "Preparing") : "Available";
    const status = this.charging ? inTransaction : idle;
    if (status !== this.status) {
      this.status = status;
      this.tellStatus();
    }
    if (this.charging && Date.now() >= this.sampledMs + 1000 * this.sampleS) this.tellMeter();
    this.flush();
  }
}

const options = JSON.parse(process.argv[2]);
const chargers = new Map(
  Object.entries(options.chargers).map(([name, own]) => [name, new Charger(name, options, own)]),
);
createInterface({ input: process.stdin })
  .on("line", (line) => {
    const [action, name] = line.split(" ");
    chargers.get(name)[action]();
  })
  .on("close", () => process.exit());

let lastMs = Date.now();
setInterval(() => {
  const nowMs = Date.now();
  const states = {};
  for (const [name, each] of chargers) {
    each.tick((nowMs - lastMs) / 1000);
    const { batteryWh, powerW, status, faults, stopped } = each;
    states[name] = { batteryWh, powerW, status, faults, stopped, ready: each.sampleS < 60 };
  }
  lastMs = nowMs;
  console.log(JSON.stringify({ timeS: nowMs / 1000, states }));
}, TICK_MS);
