/** Seeded files that release 060100f read without a dead letter, and what a given `ingest` makes of them. */
import { createHash } from "node:crypto";
import { toJson } from "../../src/columnar/values.ts";
import { land } from "../support/landing.ts";
import { forSeeds } from "../support/random.ts";
import { tempDir } from "../support/tables.ts";

const digits = (random, count) =>
  random.list(count, (index) => index ? random.below(10) : 1 + random.below(9)).join("");
const two = (random, max) => String(1 + random.below(max)).padStart(2, "0");
const date = (random) => `${1950 + random.below(150)}-${two(random, 12)}-${two(random, 28)}`;
const NUMBERS = [
  (random) => random.pick(["", "-"]) + digits(random, 1 + random.below(18)),
  (random) => `${random.pick(["0", "-0", digits(random, 3)])}.${digits(random, 1 + random.below(19))}`,
  (random) => random.pick(["1", "2.0", "1e3", "-2.5E-7", digits(random, 9)]),
];
const JSON_VALUES = [
  ...NUMBERS,
  (random) => digits(random, 25),
  (random) => random.pick(["true", "false"]),
  (random) => random.pick(['""', '"007"', '"Zoë"', '"a\\n\\"b\\\\"', '"\\u00e9\\ud83d\\ude00"', `"${date(random)}"`]),
];
const CELLS = [
  ...NUMBERS,
  date,
  (random) =>
    `${date(random)}T${two(random, 23)}:${two(random, 59)}:00${random.pick(["", "Z", ".25Z", ".000001-03:30"])}`,
  (random) => random.pick(["true", "FALSE"]),
  (random) => random.pick(["007", "Zoë", '"a, ""b"""', "12"]),
];

/** Gives a function that makes values of one random type. */
function jsonType(random, depth) {
  if (depth > 0 && (depth > 2 || random.chance(0.6))) return random.pick(JSON_VALUES);
  if (depth > 0 && random.chance(0.5)) {
    const element = jsonType(random, depth + 1);
    return () => `[${random.list(random.below(3), () => random.chance(0.1) ? "null" : element(random))}]`;
  }
  const members = random.list(depth ? 3 : 12, (index) => [`"Field ${index}"`, jsonType(random, depth + 1)]);
  return () => {
    const present = members.filter(() => random.chance(0.8));
    return `{${present.map(([name, value]) => `${name}: ${random.chance(0.1) ? "null" : value(random)}`)}}`;
  };
}

function cleanFile(random, isCsv) {
  if (!isCsv) return random.list(40, jsonType(random, 0).bind(null, random)).join("\n");
  const row = () => CELLS.map((cell, index) => index && random.chance(0.1) ? "" : cell(random)).join();
  return [CELLS.map((_, index) => `column ${index}`).join(), ...random.list(60, row)].join("\n");
}

/** For each file, its dead letters and a digest of its table's columns, types and values. */
export async function digestTables({ ingest, openTable }) {
  using dir = tempDir();
  const digests = [];
  await forSeeds(12, async (random) => {
    const isCsv = digests.length % 4 === 3, name = `${digests.length}.${isCsv ? "csv" : "jsonl"}`;
    land(dir.path(name), cleanFile(random, isCsv));
    const { deadLetters } = await ingest({ from: dir.path(name), table: dir.path(`${name}.table`) });
    const table = await openTable(dir.path(`${name}.table`));
    const text = toJson([(await table.describe()).schema, await Array.fromAsync(table.scan())]);
    digests.push(`${deadLetters} ${createHash("sha256").update(text).digest("hex").slice(0, 12)}`);
  });
  return digests;
}
