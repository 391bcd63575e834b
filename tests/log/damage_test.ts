import assert from "node:assert/strict";
import { SiltError } from "../../src/errors.ts";
import { encodeVectors, readVector, vectorPath } from "../../src/log/deletion_vectors.ts";
import { commitPath } from "../../src/log/paths.ts";
import { decodeRows, encodeRows } from "../../src/log/roaring.ts";
import { MemoryStorage } from "../../src/storage/memory.ts";
import { forSeeds } from "../support/random.ts";
import { assertSameRows, siltError } from "../support/tables.ts";
import { actionsAt, commitRaw, handleOn, newTable, VECTORS } from "../table/support.ts";

function randomSet(random, count = random.pick([1, 50, 4096, 4097, 30_000])) {
  const gap = random.pick([1, 3, 40, 70_000]);
  let row = -1;
  return Int32Array.from(random.list(count, () => row += 1 + random.below(gap)));
}

Deno.test("deletion vectors of any density share a file and come back", () =>
  forSeeds(20, async (random) => {
    const lists = random.list(3, () => randomSet(random)), storage = new MemoryStorage();
    const { path, bytes, vectors } = encodeVectors(lists);
    await storage.write(path, bytes);
    for (const [index, vector] of vectors.entries()) assert.deepEqual(await readVector(storage, vector), lists[index]);
  }));

Deno.test("a deletion vector is found by the protocol's example name, and its runs are read", () => {
  assert.equal(
    vectorPath({ storageType: "u", pathOrInlineDv: "ab^-aqEH.-t@S}K{vb[*k^" }, ""),
    "ab/deletion_vector_d2c639aa-8816-431a-aaf6-d3fe2512ff61.bin",
  );
  // The magic, one bucket, the cookie for runs, one container of three values, and one run: 5 and two more.
  const runs = Uint8Array.fromHex(
    "d1d33964 0100000000000000 00000000 3b300000 01 01000200 0100 05000200".replaceAll(" ", ""),
  );
  assert.deepEqual([...decodeRows(runs, 3)], [65541, 65542, 65543]);
});

Deno.test("a damaged deletion vector is reported by name, or still gives its rows", () =>
  forSeeds(1000, async (random) => {
    const rows = randomSet(random, 20), storage = new MemoryStorage();
    const { path, bytes, vectors: [vector] } = encodeVectors([rows]);
    await storage.write(path, random.damaged(bytes));
    await readVector(storage, vector).then(
      (read) => assert.deepEqual(read, rows),
      (error) => assert.ok(error.kind === "damaged" && error.message.includes(path), error),
    );
    // An inline vector has no checksum, so the decoder meets the damage itself.
    try {
      assert.equal(decodeRows(random.damaged(encodeRows(rows)), 20).length, 20);
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
    }
    assert.throws(() => decodeRows(encodeRows(rows), 2 ** 40), /20 rows where the log says/);
  }));

/** The actions with one value, at any depth, replaced by one of another type. */
function mistyped(random, actions) {
  const copy = structuredClone(actions);
  let parent = random.pick(copy), key = Object.keys(parent)[0];
  while (Object.keys(Object(parent[key])).length > 0 && typeof parent[key] === "object" && random.chance(0.9)) {
    parent = parent[key];
    key = random.pick(Object.keys(parent));
  }
  parent[key] = random.pick([null, undefined, -1, 0.5, 1e30, true, "", "x", "file://h/%2F", [], [1], {}]);
  return new TextEncoder().encode(copy.map((action) => JSON.stringify(action)).join("\n"));
}

Deno.test("a damaged commit gives no error but our own, and that names the table", async () => {
  const model = await newTable({ partitionBy: ["v"], properties: VECTORS });
  await model.table.append([{ id: 1, v: "a" }, { id: 2, v: "a" }, { id: 3, v: "a" }]);
  await (await model.begin((writer, transaction) => (transaction.setPosition("p", 1), writer.delete({ id: 1 }))))
    .commit("DELETE");
  let refused = 0;
  await forSeeds(1200, async (random) => {
    const storage = new MemoryStorage(), version = random.below(3), { table, rows } = handleOn(storage);
    for (const path of await model.paths()) await storage.write(path, await model.storage.read(path));
    const path = commitPath(version);
    await storage.write(
      path,
      random.chance(0.3) ? random.damaged(await storage.read(path)) : mistyped(random, await actionsAt(model, version)),
    );
    try {
      await rows();
      await table.history();
      await table.delete((row) => row.id === 2);
      await table.vacuum();
    } catch (error) {
      if (!(error instanceof SiltError) || !error.message.includes(storage.location)) throw error;
      refused++;
    }
  });
  assert.ok(refused > 300);
});

Deno.test("a file without a usable row count loses only the rows that are deleted", async () => {
  for (const properties of [{}, VECTORS]) {
    for (const stats of [undefined, "{", '{"numRecords":null}', '{"numRecords":"many"}', '{"numRecords":1}']) {
      const handle = await newTable({ properties });
      await handle.table.append([1, 2, 3].map((id) => ({ id })));
      await commitRaw(handle, [{ add: { ...(await handle.files())[0], stats } }]);
      const deleting = handle.table.delete(({ id }) => id < 3);
      if (stats?.includes("1")) await assert.rejects(deleting, siltError("damaged", /part-.*more rows/));
      else assertSameRows(await deleting.then(() => handle.rows()), [{ id: 3, v: null }]);
    }
  }
});
