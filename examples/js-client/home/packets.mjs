// Keys, signed packets, link packets and coins (spec/wire.md). All cryptography is node:crypto's.

import crypto from "node:crypto";

import { decodeMessage, encodeMessage } from "./encoding.mjs";
import { Invalid, demand } from "./shapes.mjs";

const VERSION = 1;
const SIGNATURE_BYTES = 64;
const CIPHER = "chacha20-poly1305";
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const LENGTH_BYTES = 2;
const UP_BYTES = 512;
const DOWN_BYTES = 256;
const MAX_REPORT_BYTES = UP_BYTES - 1 - NONCE_BYTES - LENGTH_BYTES - TAG_BYTES;

const label = (...parts) => [`hushgrid/${VERSION}`, ...parts].join(" ");

/** node:crypto throws on a bad key or tag, which for us is bad input. */
function orInvalid(complaint, operation) {
  try {
    return operation();
  } catch (cause) {
    throw new Invalid(complaint, { cause });
  }
}

function publicKey(curve, raw) {
  const key = { kty: "OKP", crv: curve, x: Buffer.from(raw).toString("base64url") };
  return orInvalid(`not an ${curve} key`, () => crypto.createPublicKey({ key, format: "jwk" }));
}

/** A new X25519 pair, with the public half as its 32 raw bytes. */
export function newLinkKeys() {
  const pair = crypto.generateKeyPairSync("x25519", {
    publicKeyEncoding: { type: "spki", format: "der" },
  });
  return { privateKey: pair.privateKey, publicKey: pair.publicKey.subarray(-32) };
}

/** The message in a packet that `signer` signed (PKT-1, PKT-3). Throws Invalid. */
export function openSigned(packet, signer, signKey) {
  const header = Buffer.from([VERSION, signer.length, ...Buffer.from(signer)]);
  demand(header.equals(packet.subarray(0, header.length)), `not a packet from the ${signer}`);
  const signature = packet.subarray(header.length, header.length + SIGNATURE_BYTES);
  const body = packet.subarray(header.length + SIGNATURE_BYTES);
  const signed = Buffer.concat([Buffer.from(`${label("signed", signer)} `), body]);
  demand(
    crypto.verify(null, signed, publicKey("Ed25519", signKey), signature),
    `the ${signer}'s signature does not verify`,
  );
  return decodeMessage(body);
}

export const fitsUp = (message) => encodeMessage(message).length <= MAX_REPORT_BYTES;

/** The three keys that a home shares with its collector. */
export class Link {
  #upKey;
  #downKey;
  #coinKey;

  /** Throws Invalid if the collector's key gives no shared secret. */
  constructor(privateKey, collectorKey, { programme, collector, home }) {
    const shared = orInvalid("the collector's link key is unusable", () =>
      crypto.diffieHellman({ privateKey, publicKey: publicKey("X25519", collectorKey) }),
    );
    const info = label("link", programme, collector, home);
    const keys = Buffer.from(crypto.hkdfSync("sha256", shared, "", info, 96));
    this.#upKey = keys.subarray(0, 32);
    this.#downKey = keys.subarray(32, 64);
    this.#coinKey = keys.subarray(64);
  }

  /** The `up` packet for a message that fits (PKT-5, PKT-6). */
  seal(topic, message) {
    const body = encodeMessage(message);
    const padded = Buffer.alloc(LENGTH_BYTES + MAX_REPORT_BYTES);
    padded.writeUInt16BE(body.length);
    padded.set(body, LENGTH_BYTES);
    const nonce = crypto.randomBytes(NONCE_BYTES);
    const cipher = crypto.createCipheriv(CIPHER, this.#upKey, nonce, { authTagLength: TAG_BYTES });
    cipher.setAAD(Buffer.from(topic));
    const ciphertext = Buffer.concat([cipher.update(padded), cipher.final()]);
    return Buffer.concat([Buffer.of(VERSION), nonce, ciphertext, cipher.getAuthTag()]);
  }

  /** The message in a `down` packet (PKT-3, PKT-7). Throws Invalid. */
  open(topic, packet) {
    demand(packet.length === DOWN_BYTES && packet[0] === VERSION, "not a link packet");
    const nonce = packet.subarray(1, 1 + NONCE_BYTES);
    const cipher = crypto.createDecipheriv(CIPHER, this.#downKey, nonce, {
      authTagLength: TAG_BYTES,
    });
    cipher.setAAD(Buffer.from(topic));
    cipher.setAuthTag(packet.subarray(-TAG_BYTES));
    const padded = cipher.update(packet.subarray(1 + NONCE_BYTES, -TAG_BYTES));
    orInvalid("the link packet does not open", () => cipher.final());
    const end = LENGTH_BYTES + padded.readUInt16BE();
    demand(end <= padded.length, "the message is longer than its packet");
    return decodeMessage(padded.subarray(LENGTH_BYTES, end));
  }

  /** A request's coin, from 0 to 65,535 (COIN-1). */
  coin(id, nonce) {
    const mac = crypto.createHmac("sha256", this.#coinKey).update(id).update(nonce).digest();
    return mac.readUInt16BE();
  }
}
