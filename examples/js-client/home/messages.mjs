// The messages that a home receives, as spec/messages.cddl gives them (ENC-4, ENC-6).

import { bookingMessage } from "./guard.mjs";
import {
  boolean,
  bytes,
  demand,
  integer,
  list,
  map,
  name,
  oneOf,
  optional,
  record,
  table,
  text,
  uint32,
  uint53,
} from "./shapes.mjs";

export const NONCE_BYTES = 8;
export const PRIVACY_LEVELS = ["plain", "onion", "sum", "dp"]; // weakest first
export const SUITES = ["x25519", "mlkem768-x25519"]; // weakest first

const key = bytes("32 bytes", (length) => length === 32);

const card = record({
  name,
  sign_key: key,
  seal_key: bytes("32 or 1,216 bytes", (length) => length === 32 || length === 1216),
  link_key: key,
});

const codebook = record({
  slot_s: integer(1, 86400),
  phase_ms: integer(8, Number.MAX_SAFE_INTEGER),
  stagger_ms: uint53,
  attempts: integer(1, 8),
  privacy: oneOf(...PRIVACY_LEVELS),
  cover: boolean,
  suite: oneOf(...SUITES),
  min_batch: integer(2, 4096),
  packets_per_slot: integer(1, 1024),
  requests_per_day: integer(1, 4096),
  lifetime_slots: integer(1, 8192),
  occupancy_period_slots: integer(1, 8192),
  categories: list(record({ name, grid: map }), 1, 16),
  epsilon_milli: optional(integer(1, 1_000_000)),
  releases: optional(integer(1, 16)),
  verification: optional(
    record({
      origin_slot: uint53,
      period_slots: integer(1, 1440),
      credit_cents: uint53,
      penalty_cents: uint53,
    }),
  ),
  guard: optional(
    record({ origin_slot: uint53, period_slots: integer(1, 1440), lead_slots: integer(0, 1440) }),
  ),
});

export const rosterMessage = record({
  type: oneOf("roster"),
  programme: name,
  version: uint53,
  aggregator: card,
  collectors: list(card, 1, 4096),
  codebook,
});

export const dispatchMessage = record({
  type: oneOf("dispatch"),
  programme: name,
  slot: uint53,
  expires_ms: uint53,
  nonces: bytes("groups of 8 bytes", (length) => length > 0 && length % NONCE_BYTES === 0),
  commands: table(list(uint32, 0, 65536)),
  fallback: boolean,
});

const ack = record({ type: oneOf("ack"), counter: uint53, through: uint53, time_ms: uint53 });

const verdict = record({
  type: oneOf("verdict"),
  period: uint53,
  verdict: oneOf("followed", "violated", "undecidable"),
  reason(value, place) {
    demand(Buffer.byteLength(text(value, place)) <= 120, `${place} must be at most 120 bytes`);
    return value;
  },
  credit_cents: integer(Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER),
});

const DOWN = new Map(Object.entries({ verdict, booking: bookingMessage }));

export const downMessage = (value, place) => (DOWN.get(value?.type) ?? ack)(value, place);
