import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { isKind } from "../../src/errors.ts";
import { loadFormat, loadTapeFormat } from "../../src/pipelines/formats.ts";
import { utf8 } from "../support/chunks.ts";
import { forSeeds } from "../support/random.ts";
import { ingested, inputError } from "../support/records.ts";
import { framed, startRegistry } from "../support/schema_registry.ts";

const record = (name, fields) => ({
  type: "record",
  name,
  fields: Object.entries(fields).map(([name, type]) => ({ name, type })),
});
const load = (registry, options) => loadFormat("avro", { schemaRegistry: registry.url, ...options });

const loadTape = (registry) => loadTapeFormat("avro", { schemaRegistry: registry.url });

async function recordsOf(format, messages) {
  await format.prepare(messages);
  const records = [];
  for (const message of messages) format.decode(message, { record: (value) => records.push(value) }, "topic");
  return records;
}

/** By name: the Avro type, the value sent, the column's type, and the value stored. */
const COLUMNS = {
  small: ["int", -(2 ** 31), "integer", -(2 ** 31)],
  large: ["long", 2n ** 63n - 1n, "long", 2n ** 63n - 1n],
  ratio: ["float", 0.1, "float", 0.1],
  whole: ["double", 2, "double", 2],
  flag: ["boolean", true, "boolean", true],
  text: [["null", "string"], "é😀\ufffd", "string", "é😀\ufffd"],
  unset: [["null", "int"], null, "integer", null],
  either: [["null", "int", "string"], 7, "string", "7"],
  size: [{ type: "enum", name: "Size", symbols: ["S", "L"] }, "L", "string", "L"],
  blob: ["bytes", Buffer.of(0, 255), "binary", Uint8Array.of(0, 255)],
  day: [{ type: "int", logicalType: "date" }, 19782, "date", "2024-02-29"],
  at: [{ type: "long", logicalType: "timestamp-micros" }, -1n, "timestamp", "1969-12-31T23:59:59.999999Z"],
  local: [{ type: "long", logicalType: "local-timestamp-millis" }, 1n, "timestamp", "1970-01-01T00:00:00.001000Z"],
  price: [
    { type: "bytes", logicalType: "decimal", precision: 9, scale: 3 },
    Buffer.of(0xcf, 0xc7),
    "decimal(9,3)",
    "-12.345",
  ],
  uuid: [
    { type: "fixed", name: "Id", size: 16, logicalType: "uuid" },
    Buffer.alloc(16, 0xab),
    "string",
    "abababab-abab-abab-abab-abababababab",
  ],
  counts: [
    { type: "map", values: "int" },
    JSON.parse('{"__proto__":1}'),
    "map<string,integer>",
    new Map([["__proto__", 1]]),
  ],
  items: [{ type: "array", items: record("Item", { n: "int" }) }, [{ n: 1 }, { n: 2 }], "array<struct<n:integer>>", [{
    n: 1,
  }, { n: 2 }]],
  chain: [
    record("Link", { next: ["null", "Link"] }),
    { next: { next: null } },
    "struct<next:string>",
    { next: '{"next":null}' },
  ],
};
const byName = (index) => Object.fromEntries(Object.entries(COLUMNS).map(([name, each]) => [name, each[index]]));

Deno.test("Avro's types become the columns' types, and its values are kept exactly", async () => {
  await using registry = startRegistry();
  const messages = [registry.register(1, record("All", byName(0)))(byName(1))];
  const options = { format: await loadTape(registry), message: true };
  for (const transform of [undefined, (row) => row]) {
    const { types, rows, rejects } = await ingested(messages, { ...options, transform });
    assert.deepEqual({ types, rows, rejects }, { types: byName(2), rows: [byName(3)], rejects: [] });
  }
  assert.equal((await ingested(messages, { ...options, explode: "items" })).types.items, "struct<n:integer>");
});

Deno.test("a schema may change in mid-topic and refer to others, and each is fetched once", async () => {
  await using registry = startRegistry();
  registry.register(1, record("shop.Zip", { code: "string" }), { subject: "zip/value" });
  registry.register(2, record("shop.Address", { zip: "Zip" }), { subject: "address", references: ["zip/value"] });
  const before = registry.register(3, record("Order", { id: "int" }));
  const after = registry.register(4, record("Order", { id: "long", to: "shop.Address" }), {
    references: ["address", "zip/value"],
  });
  const messages = [before({ id: 1 }), after({ id: 2n ** 40n, to: { zip: { code: "007" } } }), before({ id: 3 })];
  const format = await loadTape(registry);
  const { types, rows } = await ingested(messages, { format, message: true });
  assert.deepEqual(types, { id: "long", to: "struct<zip:struct<code:string>>" });
  assert.deepEqual(rows.map(({ id }) => id), [1n, 2n ** 40n, 3n]);
  await format.prepare(messages);
  assert.equal(registry.requests.length, 4);
});

Deno.test("trouble at the registry stops the batch, and only an id that it denies is a dead letter", async () => {
  await using registry = startRegistry();
  const message = registry.register(1, "string")("a"), format = await load(registry);
  for (const [status, kind] of [[500, "unavailable"], [429, "unavailable"], [403, "refused"], [404, "not-found"]]) {
    registry.status = status;
    await assert.rejects(format.prepare([message]), { kind });
  }
  registry.status = undefined;
  assert.deepEqual(await recordsOf(format, [message]), [{ value: "a" }]);
  await assert.rejects(recordsOf(format, [framed(9, Buffer.of(2))]), inputError(/has no schema 9$/));
  await assert.rejects(recordsOf(format, [utf8('{"a":1}')]), inputError(/zero byte and a schema id/));
  const late = registry.register(9, "int")(1);
  const keys = await loadTape(registry);
  await keys.prepare([gzipSync(late)]);
  assert.equal(keys.decodeKey(late), 1);
  assert.equal(keys.decodeKey(utf8("plain key")), undefined);
});

Deno.test("a login comes from the URL or the environment, and is never shown", async () => {
  const registry = startRegistry();
  const message = registry.register(1, "int")(1);
  const as = async (login) =>
    recordsOf(await loadFormat("avro", { schemaRegistry: registry.url.replace("//", `//${login}`) }), [message]);
  const hides = (kind) => (error) => error.kind === kind && !/secret/.test(Deno.inspect(error));
  try {
    registry.login = "ann:secret/@";
    assert.deepEqual(await as("ann:secret%2F%40@"), [{ value: 1 }]);
    await assert.rejects(as("ann:secret@"), hides("refused"));
    await assert.rejects(as("ann:secret/@"), hides("usage"));
    Deno.env.set("SILT_SCHEMA_REGISTRY_AUTH", registry.login);
    assert.deepEqual(await as(""), [{ value: 1 }]);
  } finally {
    Deno.env.delete("SILT_SCHEMA_REGISTRY_AUTH");
    await registry[Symbol.asyncDispose]();
  }
  await assert.rejects(as("ann:secret@"), hides("unavailable"));
});

Deno.test("a message that claims endless values or nesting is refused", async () => {
  await using registry = startRegistry();
  registry.register(1, { type: "array", items: "null" });
  registry.register(2, record("Link", { next: ["null", "Link"] }));
  const format = await load(registry);
  await assert.rejects(
    recordsOf(format, [framed(1, Buffer.of(0xfe, 0xff, 0xff, 0xff, 0xff, 0x7f, 0))]),
    inputError(/more values/),
  );
  await assert.rejects(recordsOf(format, [framed(2, Buffer.alloc(100_000, 2))]), inputError(/nested more than/));
});

Deno.test("damaged Avro gives only input errors", async () => {
  await using registry = startRegistry();
  const message = registry.register(1, record("All", byName(0)))(byName(1));
  const format = await loadTape(registry), { fields } = await ingested(message, { format, message: true });
  let refused = 0;
  await forSeeds(3000, async (random) => {
    try {
      await ingested(framed(1, random.damaged(message.subarray(5))), { format, fields, message: true });
    } catch (error) {
      assert.ok(isKind(error, "input") && !/does not fit/.test(error.message), error);
      refused++;
    }
  });
  assert.ok(refused > 1000);
});
