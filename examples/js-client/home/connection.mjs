// One MQTT 3.1.1 connection that keeps coming back (MQTT-1 to MQTT-4).

import { randomBytes, randomInt } from "node:crypto";
import net from "node:net";

import { MqttClient } from "mqtt";

const FIRST_WAIT_MS = 500;
const LONGEST_WAIT_MS = 60_000;

export class Connection {
  #address;
  #client = null;
  #retry = null;
  #waitMs = FIRST_WAIT_MS;
  #closed = false;

  constructor(host, port) {
    this.#address = { host, port };
  }

  // Each try has a new client. The library's own reconnection waits a fixed time, and replays
  // old packets, which would break PKT-6 and LINK-7.
  open(listener) {
    const client = new MqttClient(() => net.connect({ ...this.#address, noDelay: true }), {
      protocolVersion: 4,
      clientId: randomBytes(10).toString("hex"),
      clean: true,
      reconnectPeriod: 0,
    });
    this.#client = client;
    client.on("connect", () => {
      client.subscribe(listener.topics, { qos: 1 }, (error) => {
        if (error) client.stream.destroy();
        else this.#waitMs = FIRST_WAIT_MS;
      });
      listener.onConnect();
    });
    client.on("message", listener.onMessage);
    client.on("error", (error) => console.error(`broker: ${error.message}`));
    client.once("close", () => {
      client.end(true);
      if (this.#closed) return;
      this.#retry = setTimeout(
        () => this.open(listener),
        randomInt(this.#waitMs / 2, this.#waitMs),
      );
      this.#waitMs = Math.min(2 * this.#waitMs, LONGEST_WAIT_MS);
    });
  }

  /** Returns false, and queues nothing, if there is no connection. */
  publish(topic, payload) {
    if (!this.#client?.connected) return false;
    this.#client.publish(topic, payload, { qos: 1, retain: false });
    return true;
  }

  close() {
    this.#closed = true;
    clearTimeout(this.#retry);
    this.#client?.end(true);
  }
}
