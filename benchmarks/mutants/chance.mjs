// Seeded choices, and ways to spoil a value.

// Every limit that the specification names, and its neighbours.
const LIMITS = [0, 2, 8, 10, 16, 100, 120, 255, 1000, 1024, 1440, 3600, 4095, 8192, 10_000, 65_536];
LIMITS.push(86_400, 150_000, 604_800, 1e6, 1e7, 2 ** 32, 2 ** 40, 2 ** 53, -10, -1000, -150_000);
const NUMBERS = [...new Set([...LIMITS.flatMap((n) => [n - 1, n, n + 1]), 257, 4097])];
const WORDS = ["", "A", "a b", "a".repeat(32), "a".repeat(33), "c", "authority", "aggregator"];
WORDS.push("plain", "onion", "sum", "dp", "x25519", "mlkem768-x25519", "verdict");

let state = 1;
export const reseed = (seed) => (state = seed);
export const random = () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
export const upTo = (least, most) => least + Math.floor(random() * (most - least + 1));
export const pick = (values) => values[upTo(0, values.length - 1)];
export const some = (count, make) => Array.from({ length: count }, (_, index) => make(index));
export const about = (value) => value + pick([-1, 0, 0, 0, 1]);

/** Every way to spoil, or just not spoil, one part of a value. Of a list, the last entry stands for all. */
export function* spoilt(value) {
  yield* [null, 1.5, "1"];
  if (typeof value === "number") yield* [...NUMBERS, value - 1, value + 1];
  else if (typeof value === "string") yield* WORDS;
  else if (typeof value === "boolean") yield* [!value, 0];
  else if (value instanceof Uint8Array)
    for (const size of [0, 8, 9, 31, 33, 1215, 1216, 1217]) yield Buffer.alloc(size, 9);
  else if (Array.isArray(value)) {
    const grown = (index) =>
      value[index] ?? (typeof value[0] === "number" ? value.at(-1) + index : value[0]);
    for (const length of [0, 1, 2, 3, 8, 9, 16, 17, 32, 33, 64, 65]) yield some(length, grown);
    for (const last of spoilt(value.at(-1))) yield [...value.slice(0, -1), last];
  } else if (value) {
    for (const [key, part] of Object.entries(value)) {
      yield Object.fromEntries(Object.entries(value).filter(([other]) => other !== key));
      for (const each of spoilt(part)) yield { ...value, [key]: each };
    }
    yield { ...value, extra: 1 };
    for (const levels of [10, 11, 12])
      yield { ...value, deep: some(levels, () => 0).reduce((inner) => [inner], []) };
  }
}
