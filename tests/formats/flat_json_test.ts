import assert from "node:assert/strict";
import { BatchBuilder, batchOf } from "../../src/columnar/builder.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { toRows } from "../../src/columnar/values.ts";
import { FlatReader } from "../../src/formats/json/flat.ts";
import { Random } from "../support/random.ts";

const fields = parseSchema("id long, x double, s string, b boolean, `é` string");
const VALUES = {
  id: ["0", "-7", "123456789012345", "9007199254740993", "01", "1.0", "1e3", "-", "null", '"1"'],
  x: ["1", "0.1", "-2.50", "0.30000000000000004", "123456789.123456", "1.", ".5", "-0.0", "1E2", "true"],
  s: ['""', '"plain"', '"naïve 🌊"', '"a\\"b"', '"tab\t"', "null", "5"],
  b: ["true", "false", "null", "tru", "0"],
  é: ['"x"'],
  other: ["1"],
};

Deno.test("whatever the quick reader takes, JSON.parse reads to the same row", () => {
  const random = new Random(1), reader = new FlatReader(fields), strict = new TextDecoder("utf-8", { fatal: true });
  let taken = 0;
  for (let run = 0; run < 30_000; run++) {
    const space = () => random.pick(["", "", " ", "\r\n"]);
    const member = (name) =>
      `${space()}"${name}"${space()}:${space()}${random.pick(VALUES[name].slice(0, random.pick([3, 10])))}${space()}`;
    const clean = new TextEncoder().encode(
      `{${random.list(1 + random.below(3), () => member(random.pick(Object.keys(VALUES)))).join()}}${space()}`,
    );
    const bytes = random.chance(0.3) ? random.damaged(clean) : clean;
    // What lies beyond a message's end must not be read.
    if (!reader.read(Uint8Array.of(0x7b, ...bytes, 0x22, 0x7d), 1, bytes.length + 1)) continue;
    const builder = new BatchBuilder(fields);
    builder.appendValues(reader.values);
    assert.deepEqual(
      toRows(builder.finish()),
      toRows(batchOf(fields, [JSON.parse(strict.decode(bytes))])),
      `run ${run}`,
    );
    taken++;
  }
  assert.ok(taken > 5000 && taken < 25_000, `${taken} were taken`);
});

Deno.test("a double with more digits than are exact is the one that Number gives, or is left to the full parser", () => {
  const random = new Random(2), reader = new FlatReader(fields), digits = (n) => random.list(n, () => random.below(10));
  const makers = [
    () => String((random.below(2 ** 32) + random.below(2 ** 32) / 2 ** 32) / 10 ** random.below(14)),
    () => `${random.below(10 ** random.below(10))}.${digits(6 + random.below(12)).join("")}`,
    () => `0.${"0".repeat(random.below(18))}${digits(3).join("")}`,
    // Exactly half way between two doubles, and next to that.
    () => `${2 ** 47 + random.below(2 ** 32)}.${random.pick(["015625", "046875", "015624", "015626"])}`,
  ];
  let taken = 0;
  for (let run = 0; run < 100_000; run++) {
    const text = random.pick(makers)(), bytes = new TextEncoder().encode(`{"x":${text}}`);
    if (!reader.read(bytes, 0, bytes.length)) continue;
    assert.equal(reader.values[1], Number(text), text);
    taken++;
  }
  assert.ok(taken > 70_000 && taken < 95_000, `${taken} were taken`);
});
