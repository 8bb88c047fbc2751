// Checks for data from outside. A shape is a function (value, place) that returns the checked
// value, or throws Invalid with the place of the fault.

/** Input that the specification says to drop or refuse. Any other error is a bug. */
export class Invalid extends Error {}

export function demand(condition, complaint) {
  if (!condition) throw new Invalid(complaint);
}

function shape(expected, accepts) {
  return (value, place) => {
    demand(accepts(value), `${place} must be ${expected}`);
    return value;
  };
}

export const isMap = (value) =>
  typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;

export const integer = (least, most) =>
  shape(
    `an integer from ${least} to ${most}`,
    (value) => Number.isSafeInteger(value) && least <= value && value <= most,
  );

export const oneOf = (...choices) =>
  shape(`one of ${choices.join(", ")}`, (value) => choices.includes(value));

export const matching = (expected, pattern) =>
  shape(expected, (value) => typeof value === "string" && pattern.test(value));

export const uint32 = integer(0, 2 ** 32 - 1);
export const uint53 = integer(0, Number.MAX_SAFE_INTEGER);
export const boolean = oneOf(true, false);
export const text = shape("text", (value) => typeof value === "string");
export const name = matching("a name", /^[a-z0-9][a-z0-9_-]{0,31}$/);
export const map = shape("a map", isMap);

export const bytes = (expected, acceptsLength) =>
  shape(expected, (value) => value instanceof Uint8Array && acceptsLength(value.length));

export function hex(value, place) {
  const decoded = Buffer.from(text(value, place), "hex");
  demand(decoded.toString("hex") === value, `${place} must be lower-case hex`);
  return decoded;
}

export const optional = (inner) => (value, place) =>
  value === undefined ? undefined : inner(value, place);

export const list = (entry, least, most) => (value, place) => {
  demand(
    Array.isArray(value) && least <= value.length && value.length <= most,
    `${place} must be a list of ${least} to ${most} entries`,
  );
  return value.map((item, index) => entry(item, `${place}[${index}]`));
};

export const rising = (inner) => (value, place) => {
  const values = inner(value, place);
  demand(
    values.every((item, index) => index === 0 || values[index - 1] < item),
    `${place} must rise strictly`,
  );
  return values;
};

/** A map with known keys. Others are left out of the result (ENC-3). */
export const record = (fields) => (value, place) => {
  map(value, place);
  return Object.fromEntries(
    Object.entries(fields).map(([key, field]) => [key, field(value[key], `${place}.${key}`)]),
  );
};

/** A map with any keys, as a Map. */
export const table = (entry) => (value, place) =>
  new Map(
    Object.entries(map(value, place)).map(([key, item]) => [key, entry(item, `${place}.${key}`)]),
  );
