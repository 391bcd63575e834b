// The kernels in wasm/ read values from bytes. Here JavaScript's own parsers are their oracles.
import assert from "node:assert/strict";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { valueReader } from "../../src/columnar/values.ts";
import { addJsonText } from "../../src/formats/json/parse.ts";
import { readValue } from "../../src/formats/tape/read_value.ts";
import { ABSENT, Tape } from "../../src/formats/tape/tape.ts";
import { buildLeaf } from "../../src/pipelines/typing/leaves.ts";
import { observeRecords } from "../../src/pipelines/typing/observer.ts";
import { Seen } from "../../src/pipelines/typing/seen.ts";
import { forSeeds } from "../support/random.ts";

const tape = new Tape();

/** The column that the kernel alone makes of these JSON values. Those that it declines are null. */
function readByKernel(typeName, texts) {
  tape.clear();
  const [{ type }] = parseSchema({ value: typeName });
  const tokens = Int32Array.from(texts, (text) => text === undefined ? ABSENT : addJsonText(tape, text));
  const column = buildLeaf({ tape, type, tokens, isDeclared: true, convert: () => null, reject: assert.fail });
  const isRead = (row) => column.valid?.[row] !== 0;
  return { column, type, isRead, readCount: texts.filter((_, row) => isRead(row)).length };
}

const digits = (random, count) => random.list(count, () => random.below(10)).join("");
const whole = (random, count) => `${1 + random.below(9)}${digits(random, count - 1)}`;

/** Nineteen digits at, or next to, the point halfway between two doubles. */
function nearTie(random) {
  const odd = 2n * (2n ** 52n + BigInt(digits(random, 15))) + 1n;
  const shift = 4 + random.below(60);
  const exact = String(odd * 5n ** BigInt(shift));
  const cut = String(BigInt(exact.slice(0, 19)) + BigInt(random.below(2))).padStart(19 + shift - exact.length + 1, "0");
  const point = cut.length - (19 + shift - exact.length);
  return `${cut.slice(0, point)}.${cut.slice(point)}`;
}

Deno.test("a double is the one that Number gives, also next to a tie", () =>
  forSeeds(40, (random) => {
    const number = () =>
      random.pick([
        () => nearTie(random),
        () => `${whole(random, 1 + random.below(6))}.${digits(random, 1 + random.below(15))}`,
        () => `0.${"0".repeat(random.below(12))}${digits(random, 1 + random.below(20))}`,
        () => `${whole(random, 1)}.${digits(random, 1 + random.below(17))}e${random.below(40) - 20}`,
        () => `${whole(random, 2)}.${random.pick(["5", "25", "0"]).padEnd(1 + random.below(17), "0")}`,
        () => whole(random, 1 + random.below(15)),
      ])();
    const texts = random.list(1000, () => random.pick(["", "-"]) + number());
    const { column, isRead, readCount } = readByKernel("double", texts);
    const doubles = new Float64Array(column.words.buffer);
    texts.forEach((text, row) => isRead(row) && assert.equal(doubles[row], Number(text), text));
    assert.ok(readCount > 800, `only ${readCount} were read`);
  }));

Deno.test("an integer is read exactly if its type holds it, and shows whether a double does", () =>
  forSeeds(20, (random) => {
    const edge = () => 2n ** BigInt(random.pick([7, 15, 31, 53, 54, 63, 64])) + BigInt(random.below(5) - 2);
    const size = () => random.chance(0.3) ? edge() : whole(random, 1 + random.below(21));
    const texts = random.list(200, () => random.pick(["", "-"]) + size());
    for (const [typeName, bits] of Object.entries({ byte: 8, short: 16, integer: 32, long: 64 })) {
      const { column, isRead } = readByKernel(typeName, texts);
      const values = bits === 64 ? new BigInt64Array(column.words.buffer) : column.words;
      texts.forEach((text, row) => {
        const value = BigInt(text);
        assert.equal(isRead(row), BigInt.asIntN(bits, value) === value && value !== -(2n ** 63n), text);
        if (isRead(row)) assert.equal(BigInt(values[row]), value);
      });
    }
    for (const text of texts) {
      const { seen } = observeRecords(tape, Int32Array.of(addJsonText(tape, `{"a":${text}}`)), []).members.get("a");
      assert.equal((seen & Seen.PastDouble) === 0, BigInt(Number(text)) === BigInt(text), text);
    }
  }));

Deno.test("a timestamp is the instant that Date gives", () =>
  forSeeds(10, (random) => {
    const time = () => new Date((random.below(160_000) - 80_000) * 86_400_000 + random.below(86_400_000)).toISOString();
    const times = random.list(500, () => time().replace("Z", random.pick(["Z", "+05:30", "-08:00"])));
    const { column } = readByKernel("timestamp", times.map((each) => `"${each}"`));
    assert.deepEqual(
      [...new BigInt64Array(column.words.buffer)],
      times.map((each) => BigInt(Date.parse(each)) * 1000n),
    );
  }));

Deno.test("a time with one character changed is read as Temporal reads it, or is declined", () =>
  forSeeds(10, (random) => {
    const times = random.list(1000, () => {
      const fraction = random.pick(["", `.${digits(random, 1 + random.below(9))}`]);
      const time = [...`${1900 + random.below(200)}-0${1 + random.below(9)}-29T23:59:59${fraction}`];
      return `${time.with(random.below(time.length), random.pick([..."0123456789/:-.; Té"])).join("")}Z`;
    });
    const { column, isRead, readCount } = readByKernel("timestamp", times.map((each) => `"${each}"`));
    const micros = new BigInt64Array(column.words.buffer);
    assert.ok(readCount > 100 && readCount < 900);
    for (const [row, time] of times.entries()) {
      if (!isRead(row)) continue;
      const instant = Temporal.Instant.from(time).round({ smallestUnit: "microsecond", roundingMode: "floor" });
      assert.equal(micros[row] * 1000n, instant.epochNanoseconds, time);
    }
  }));

Deno.test("rows that share one token get its string, though together they are larger than the tape", () => {
  tape.clear();
  const texts = Array.from({ length: 3000 }, (_, n) => `"${String(n).padStart(40, "x")}"`);
  const tokens = Int32Array.from(texts, (text) => addJsonText(tape, text));
  const repeated = Int32Array.from({ length: 60_000 }, (_, row) => tokens[row % tokens.length]);
  const type = { kind: "string" };
  const column = buildLeaf({ tape, type, tokens: repeated, isDeclared: false, convert: assert.fail });
  assert.ok(column.dictionary.data.length > tape.sizeBytes + 4 * repeated.length);
  const read = valueReader(type, column);
  assert.ok(repeated.every((_, row) => `"${read(row)}"` === texts[row % texts.length]));
});

Deno.test("strings are those that JSON.parse gives, however alike they are", () =>
  forSeeds(20, (random) => {
    const parts = [
      "a",
      "b",
      "é",
      "\\n",
      '\\"',
      "\\\\",
      "\\/",
      "\\u00e9",
      "\\u0000",
      "\\uD83D\\ude00",
      "0123456789abcde",
    ];
    const text = () => random.list(random.below(5), () => random.pick(parts)).join("");
    const texts = random.list(500, () => random.chance(0.5) ? `"${text()}"` : `"the same ${text()} the same"`);
    const { column, type } = readByKernel("string", texts);
    const read = valueReader(type, column);
    assert.deepEqual(texts.map((_, row) => read(row)), texts.map((each) => JSON.parse(each)));
  }));

Deno.test("what is on a tape survives the growth of its memory and of its table of names", () => {
  const own = new Tape();
  const objects = [1, 10, 20_000, 10].map((count) => {
    return Object.fromEntries(Array.from({ length: count }, (_, index) => [`member number ${index}`, [index, "x"]]));
  });
  const tokens = objects.map((each) => addJsonText(own, JSON.stringify(each)));
  assert.deepEqual(tokens.map((token) => readValue(own, token)), objects);
});

Deno.test("a column that few rows have, or most, has its values in those rows and zeros in the others", () =>
  forSeeds(200, (random) => {
    const percent = [1, 10, 50, 99][random.below(4)];
    const length = [1, 3, 63, 64, 65, 128, 131, 700][random.below(8)];
    const numbers = random.list(length, () => random.below(100) < percent ? random.below(50) : undefined);
    for (const [name, toValue] of [["integer", Number], ["double", (n) => n + 0.5], ["string", (n) => `s${n}`]]) {
      const values = numbers.map((n) => n === undefined ? undefined : n === 0 ? null : toValue(n));
      const { column, type } = readByKernel(name, values.map((value) => JSON.stringify(value)));
      const read = valueReader(type, column);
      assert.deepEqual(values.map((_, row) => read(row)), values.map((value) => value ?? null));
      const words = column.words ?? column.indices;
      assert.ok(words.every((word, at) => word === 0 || values[Math.floor(at / (column.stride ?? 1))]));
    }
  }));
