// Runs a client's Home and Connection without a socket, a timer or any chance, and keeps a digest
// of all that they do. It shares nothing with the conformance suite.

import crypto from "node:crypto";
import { EventEmitter } from "node:events";
import { syncBuiltinESMExports } from "node:module";
import net from "node:net";

import { decode, encode } from "@msgpack/msgpack";

const shake = (text, size) =>
  crypto.createHash("shake256", { outputLength: size }).update(text).digest();

// The client's random values depend only on the step, so an unseen draw shifts no later one.
let moment = "";
let draws = 0;
crypto.randomBytes = (size) => shake(`${moment} ${draws++}`, size);
crypto.randomInt = (...range) => {
  const [least, most] = range.length > 1 ? range : [0, ...range];
  if (!range.every(Number.isSafeInteger) || most <= least) throw new RangeError("bad range");
  return least + Math.floor((crypto.randomBytes(4).readUInt32BE() / 2 ** 32) * (most - least));
};
net.connect = (options) => options;
Error.stackTraceLimit = 0;
syncBuiltinESMExports();
console.error = () => {};

function keyPair(curve, name) {
  const head = `302e020100300506032b65${curve === "ed25519" ? "70" : "6e"}04220420`;
  const key = Buffer.concat([Buffer.from(head, "hex"), shake(name, 32)]);
  const secret = crypto.createPrivateKey({ key, format: "der", type: "pkcs8" });
  const open = crypto.createPublicKey(secret);
  return { secret, open, raw: Buffer.from(open.export({ format: "jwk" }).x, "base64url") };
}

export const SIGNERS = { authority: keyPair("ed25519", "a"), aggregator: keyPair("ed25519", "b") };
const HOME = keyPair("x25519", "home");
const LINKS = [0, 1, 2].map((number) => {
  const { secret, raw } = keyPair("x25519", `collector ${number}`);
  const shared = crypto.diffieHellman({ privateKey: secret, publicKey: HOME.open });
  const keys = Buffer.from(crypto.hkdfSync("sha256", shared, "", "hushgrid/1 link p c h", 96));
  return { raw, up: keys.subarray(0, 32), down: keys.subarray(32, 64), coin: keys.subarray(64) };
});
const TOPIC = "hushgrid/1/p/n/c";
const TAGGED = { authTagLength: 16 };

export function signed(name, message, key = SIGNERS[name]) {
  const body = message instanceof Uint8Array ? message : encode(message);
  const text = Buffer.concat([Buffer.from(`hushgrid/1 signed ${name} `), body]);
  const head = Buffer.from([1, name.length, ...Buffer.from(name)]);
  return Buffer.concat([head, crypto.sign(null, text, key.secret), body]);
}

export class Rig {
  events = [];
  link = 0;
  #digest = crypto.createHash("sha256");
  #steps = 0;
  #retry = null;

  constructor(client, name) {
    this.client = client;
    this.name = name;
  }

  /** A card for the collector, with the link key after the one that the home last used. */
  nextLinkKey() {
    return LINKS[(this.link + 1) % LINKS.length].raw;
  }

  /** Returns whether the home took the enrolment. */
  start(roster, nowMs) {
    const rig = this;
    this.nowMs = nowMs;
    this.ran = true;
    globalThis.setTimeout = (retry, waitMs) => {
      this.#note("waits", Math.round(waitMs / 1000));
      this.#retry = retry;
    };
    globalThis.newMqttClient = (connect, options) => {
      this.#note("connects", connect(), options);
      return (this.mqtt = Object.assign(new EventEmitter(), {
        stream: { destroy: () => rig.#note("hangs up") },
        end() {},
        subscribe: (topics, how, then) => (rig.#note(topics, how), then(null)),
        publish: (topic, packet, how) => rig.#published(topic, packet, how),
      }));
    };
    const connection = new this.client.Connection("broker", 1883);
    return this.step(() => {
      this.home = new this.client.Home({
        ...{ name: "h", collector: "c", authorityKey: SIGNERS.authority.raw, nowMs },
        rosterPacket: signed("authority", roster),
        privateLinkKey: HOME.secret,
        publish: (topic, packet) => connection.publish(topic, packet),
      });
      connection.open({
        topics: this.home.subscriptions,
        onConnect: () => this.home.connected(),
        onMessage: (topic, packet) => this.home.receive(topic, packet),
      });
      this.#accept();
    });
  }

  /** Returns false if the home refused. Any other error ends the check, as a difference. */
  step(action) {
    [moment, draws] = [`${this.name} ${this.#steps++}`, 0];
    try {
      this.#note(this.#steps, action());
      return true;
    } catch (error) {
      if (!(error instanceof this.client.Invalid)) throw error;
      this.#note("refuses");
      return false;
    }
  }

  clock(nowMs) {
    this.nowMs = Math.max(this.nowMs, Math.floor(nowMs));
    this.step(() => this.home.advance(this.nowMs));
  }

  /** To a tenth of a watt or watt-hour. */
  status(appliance) {
    this.step(() => Object.values(this.home.status(appliance)).map((n) => Math.round(10 * n)));
  }

  send(topic, packet) {
    if (this.mqtt.connected)
      this.step(() => void this.mqtt.emit("message", `${TOPIC}/${topic}`, packet));
  }

  sealed(message, size = 256) {
    const body = encode(message).subarray(0, size - 31);
    const plain = Buffer.alloc(size - 29);
    plain.writeUInt16BE(body.length);
    plain.set(body, 2);
    const nonce = Buffer.alloc(12);
    const cipher = crypto.createCipheriv("chacha20-poly1305", LINKS[this.link].down, nonce, TAGGED);
    cipher.setAAD(Buffer.from(`${TOPIC}/down/h`));
    const sealed = [cipher.update(plain), cipher.final(), cipher.getAuthTag()];
    return Buffer.concat([Buffer.of(1), nonce, ...sealed]);
  }

  coin(id, nonce) {
    const mac = crypto.createHmac("sha256", LINKS[this.link].coin).update(id).update(nonce);
    return mac.digest().readUInt16BE();
  }

  cut() {
    this.mqtt.connected = false;
    this.step(() => void this.mqtt.emit("close"));
  }

  mend() {
    const retry = this.#retry;
    this.#retry = null;
    if (retry) this.step(() => (retry(), this.#accept()));
  }

  digest() {
    return this.#digest.digest("base64");
  }

  #accept() {
    this.mqtt.connected = true;
    this.mqtt.emit("connect");
  }

  #note(...facts) {
    this.#digest.update(JSON.stringify(facts));
  }

  #published(topic, packet, how) {
    this.#note(topic, packet.toString("base64"), how);
    for (const [number, { up }] of LINKS.entries()) {
      try {
        const cipher = crypto.createDecipheriv(
          "chacha20-poly1305",
          up,
          packet.subarray(1, 13),
          TAGGED,
        );
        cipher.setAAD(Buffer.from(topic)).setAuthTag(packet.subarray(-16));
        const plain = Buffer.concat([cipher.update(packet.subarray(13, -16)), cipher.final()]);
        this.events.push(...decode(plain.subarray(2, 2 + plain.readUInt16BE())).events);
        this.link = number;
        return;
      } catch {
        // Not this link. A packet that opens under none is in the digest all the same.
      }
    }
  }
}

export const FIRST_LINK_KEY = LINKS[0].raw;
