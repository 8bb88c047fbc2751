// MessagePack as spec/wire.md restricts it.

import { ExtData, decode, encode } from "@msgpack/msgpack";

import { Invalid, demand, isMap } from "./shapes.mjs";

const MAX_LEVELS = 12;

// No known field is an extension, and an unknown one may hold anything (ENC-3), so none is parsed.
const opaqueExtensions = { decode: (data, type) => new ExtData(type, data) };

export const encodeMessage = (message) => encode(message, { ignoreUndefined: true });

/** Decode one whole value (ENC-4, ENC-5). Throws Invalid. */
export function decodeMessage(body) {
  let numbered;
  try {
    numbered = decode(body, {
      extensionCodec: opaqueExtensions,
      maxArrayLength: body.length,
      keyDecoder: numberingKeyDecoder(),
      mapKeyConverter(key) {
        demand(typeof key === "string", "a map key is not text");
        return key;
      },
    });
  } catch (error) {
    throw new Invalid(`not MessagePack: ${error.message}`);
  }
  return withPlainKeys(numbered, 1);
}

// The library lets a repeated key overwrite the first, and rejects the key "__proto__".
// A serial number before each key keeps them all for withPlainKeys to judge.
function numberingKeyDecoder() {
  const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });
  let serial = 0;
  return {
    canBeCached: () => true,
    decode: (bytes, at, length) => `${serial++}:${utf8.decode(bytes.subarray(at, at + length))}`,
  };
}

function withPlainKeys(value, level) {
  if (!Array.isArray(value) && !isMap(value)) return value;
  demand(level <= MAX_LEVELS, `more than ${MAX_LEVELS} levels of maps and arrays`);
  if (Array.isArray(value)) return value.map((item) => withPlainKeys(item, level + 1));
  const entries = Object.entries(value).map(([key, item]) => [
    key.slice(key.indexOf(":") + 1),
    withPlainKeys(item, level + 1),
  ]);
  const plain = Object.fromEntries(entries);
  demand(Object.keys(plain).length === entries.length, "a map key is repeated");
  return plain;
}
