// A home (spec/home.md). It has no timer and no socket: its owner gives it the time and the
// packets, and it publishes through a callback. Methods throw Invalid for what they refuse.

import { categoriesOf } from "../categories/index.mjs";
import { Dispatches } from "./dispatches.mjs";
import { downMessage } from "./messages.mjs";
import { Outbox } from "./outbox.mjs";
import { Link } from "./packets.mjs";
import { Request } from "./request.mjs";
import { checkSuccessor, openRoster } from "./roster.mjs";
import { Invalid, demand } from "./shapes.mjs";
import { Timetable } from "./timetable.mjs";

const IDLE = Object.freeze({ powerW: 0, active: false, shortfallWh: 0 });

export class Home {
  #names;
  #topics;
  #authorityKey;
  #privateLinkKey;
  #enrolledRoster;
  #roster;
  #link;
  #categories;
  #timetable;
  #dispatches;
  #outbox;
  #requests = []; // also those that are unplugged but have yet to depart
  #latestRequests = new Map(); // by appliance; these names never leave the home (EVT-9)
  #nowMs;
  #slotToReport;
  #slotToBegin;

  /** `publish(topic, packet)` returns false if there is no connection. */
  constructor({ name, collector, authorityKey, rosterPacket, privateLinkKey, nowMs, publish }) {
    const roster = openRoster(rosterPacket, authorityKey);
    const base = `hushgrid/1/${roster.programme}/n/${collector}`;
    this.#names = { programme: roster.programme, collector, home: name };
    this.#topics = {
      roster: `${base}/roster`,
      dispatch: `${base}/dispatch`,
      down: `${base}/down/${name}`,
      up: `${base}/up/${name}`,
    };
    this.#authorityKey = authorityKey;
    this.#privateLinkKey = privateLinkKey;
    this.#enrolledRoster = this.#roster = roster;
    this.#link = this.#linkUnder(roster);
    demand(this.#link, `the roster has no collector ${collector}`);
    this.#categories = categoriesOf(roster.codebook);
    this.#timetable = new Timetable(roster.codebook);
    this.#dispatches = new Dispatches(this.#categories);
    this.#outbox = new Outbox(this.#timetable, (report) =>
      publish(this.#topics.up, this.#link.seal(this.#topics.up, report)),
    );
    this.#nowMs = nowMs;
    this.#slotToReport = this.#timetable.openSlot(nowMs);
    this.#slotToBegin = this.#timetable.roundSlot(nowMs);
  }

  get programme() {
    return this.#names.programme;
  }

  /** The roster is first, since a retained dispatch may need its keys. */
  get subscriptions() {
    return [this.#topics.roster, this.#topics.dispatch, this.#topics.down];
  }

  // The clock

  /** Do all that falls due up to `nowMs`, in order (SAFE-5), and then send at most one report. */
  advance(nowMs) {
    demand(nowMs >= this.#nowMs, "the clock never goes back");
    this.#nowMs = nowMs;
    for (;;) {
      if (this.#slotToBegin < this.#slotToReport) {
        if (nowMs < this.#beginMs(this.#slotToBegin)) break;
        this.#begin(this.#slotToBegin++);
      } else {
        if (nowMs < this.#timetable.reportMs(this.#slotToReport)) break;
        this.#report(this.#slotToReport++);
      }
      if (this.#requests.length === 0) this.#skipIdleSlots();
    }
    this.#outbox.flush(nowMs);
  }

  #report(slot) {
    const events = this.#requests.flatMap((request) => request.report(slot));
    this.#outbox.addSlot(slot, events, this.#nowMs);
  }

  /** DSP-7, THM-17 */
  #beginMs(slot) {
    const earliest = this.#requests.map(({ job }) => job.earliestBeginMs?.(slot) ?? -Infinity);
    return Math.max(this.#timetable.beginMs(slot), ...earliest);
  }

  #begin(slot) {
    for (const request of this.#requests) {
      const listen = (coinSlot) => {
        const heard = this.#dispatches.heard(slot, request.category.name, coinSlot);
        return heard && { command: heard.command, coin: this.#link.coin(request.id, heard.nonce) };
      };
      const coinOf = (nonce) => this.#link.coin(request.id, nonce);
      const follow = () => request.plan.heard(slot, request.job, coinOf);
      request.begin(slot, request.plan ? follow : listen, this.#nowMs);
    }
    this.#requests = this.#requests.filter((request) => !request.over);
    this.#dispatches.forgetThrough(slot);
  }

  /** A clock that is first set after a boot may jump by decades. */
  #skipIdleSlots() {
    const currentSlot = this.#timetable.roundSlot(this.#nowMs) - 1;
    if (this.#slotToReport < currentSlot) this.#slotToReport = this.#slotToBegin = currentSlot;
  }

  // The appliances

  plugIn(appliance, categoryName, fields) {
    const category = this.#categories.get(categoryName);
    demand(category, "the category is not in the codebook, or not implemented");
    const firstSlot = this.#openSlot; // EVT-1
    const job = category.newJob(fields, firstSlot);
    const request = new Request(category, job, firstSlot, this.#roster.codebook);
    this.unplug(appliance);
    this.#requests.push(request);
    this.#latestRequests.set(appliance, request);
  }

  unplug(appliance) {
    this.#activeRequest(appliance)?.unplug(this.#openSlot);
    this.#latestRequests.delete(appliance);
  }

  override(appliance) {
    this.#activeRequest(appliance)?.override(this.#openSlot);
  }

  sense(appliance, readings) {
    this.#activeRequest(appliance)?.job.sense?.(readings, this.#nowMs);
  }

  status(appliance) {
    const job = this.#activeRequest(appliance)?.job;
    return job ? { powerW: job.powerW, active: true, shortfallWh: job.shortfallWh } : IDLE;
  }

  #activeRequest(appliance) {
    const request = this.#latestRequests.get(appliance);
    return request?.active ? request : undefined;
  }

  /** A roster that shortens the round must not reopen a slot that has been reported. */
  get #openSlot() {
    return Math.max(this.#timetable.openSlot(this.#nowMs), this.#slotToReport);
  }

  // The network

  connected() {
    this.#outbox.hurry(); // LINK-4
    this.#outbox.flush(this.#nowMs);
  }

  /** Handle a packet, or drop it and say why on standard error. */
  receive(topic, packet) {
    try {
      if (topic === this.#topics.roster) this.#receiveRoster(packet);
      else if (topic === this.#topics.dispatch) this.#receiveDispatch(packet);
      else if (topic === this.#topics.down) this.#receiveDown(packet);
    } catch (error) {
      if (!(error instanceof Invalid)) throw error;
      console.error(`dropped a packet on ${topic}: ${JSON.stringify(error.message)}`);
    }
  }

  #receiveRoster(packet) {
    const roster = openRoster(packet, this.#authorityKey);
    checkSuccessor(roster, this.#roster, this.#enrolledRoster);
    this.#link = this.#linkUnder(roster) ?? this.#link; // ROS-5
    this.#roster = roster;
    this.#timetable.codebook = roster.codebook;
    this.advance(this.#nowMs); // a longer round may have put an instant behind us
  }

  #receiveDispatch(packet) {
    const roundSlot = this.#timetable.roundSlot(this.#nowMs);
    this.#dispatches.accept(packet, { roster: this.#roster, nowMs: this.#nowMs, roundSlot });
  }

  #receiveDown(packet) {
    const message = downMessage(this.#link.open(this.#topics.down, packet), "message");
    if (message.type === "booking" && message.slot === this.#slotToBegin) {
      for (const { id, steps } of message.plans) {
        this.#requests.find((request) => request.id?.equals(id))?.plan?.take(message.slot, steps);
      }
    }
    if (message.type !== "ack") return; // a verdict disturbs nothing (MV-2)
    this.#outbox.acknowledge(message.through);
    this.#outbox.flush(this.#nowMs);
  }

  #linkUnder(roster) {
    const card = roster.collectors.find(({ name }) => name === this.#names.collector);
    return card && new Link(this.#privateLinkKey, card.link_key, this.#names);
  }
}
