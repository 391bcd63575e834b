import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { LocalStorage } from "../../src/storage/local.ts";
import { MemoryStorage } from "../../src/storage/memory.ts";
import { openStorage } from "../../src/storage/open.ts";
import { siltError, tempDir } from "../support/tables.ts";

const bytes = (text) => new TextEncoder().encode(text);

function testBoth(name, check) {
  Deno.test(`in memory, ${name}`, () => check(new MemoryStorage()));
  Deno.test(`on disk, ${name}`, async () => {
    using dir = tempDir();
    await check(new LocalStorage(dir.path("new", "table")));
  });
}

testBoth("a file is read whole, in a range or as a stream, until it is deleted", async (storage) => {
  const path = "a=%2F é/#1?", large = new Uint8Array(2 << 20).fill(7);
  await storage.write(path, bytes("old"));
  const before = await storage.stat(path);
  await storage.write(path, bytes("new"));
  assert.notEqual((await storage.stat(path)).stamp, before.stamp);
  assert.deepEqual(await storage.read(path), bytes("new"));
  assert.deepEqual(await storage.read(path, { start: 1, end: 2 ** 50 }), bytes("ew"));
  await storage.write("large", large);
  assert.deepEqual(await new Blob(await Array.fromAsync(storage.stream("large"))).bytes(), large);
  await storage.delete(path);
  await storage.delete(path);
  assert.equal(await storage.stat(path), null);
  await assert.rejects(storage.read(path), siltError("not-found", /#1\?/));
});

testBoth("exactly one of many racing creates wins, and leaves nothing else", async (storage) => {
  const won = await Promise.all(Array.from({ length: 10 }, (_, i) => storage.create("log/0", bytes(`${i}`))));
  assert.equal(won.filter(Boolean).length, 1);
  assert.deepEqual(await storage.read("log/0"), bytes(`${won.indexOf(true)}`));
  assert.deepEqual(await storage.list("log"), ["0"]);
});

testBoth("a listing is sorted and flat, and a walk enters only the folders that it may", async (storage) => {
  for (const path of ["d/b", "d/a", "d/c", "d/in/x", "d/out/deep/y", "dd"]) await storage.write(path, bytes(""));
  assert.deepEqual(await storage.list("d", "a"), ["b", "c"]);
  assert.deepEqual(await storage.list("missing"), []);
  const found = await storage.walk("d", (path) => path !== "d/out");
  assert.deepEqual(found.map(({ path }) => path).sort(), ["d/a", "d/b", "d/c", "d/in/x"]);
});

Deno.test("a folder that another program removed is made again", async () => {
  using dir = tempDir();
  const storage = new LocalStorage(dir.path());
  await storage.write("a/b/1", bytes("1"));
  Deno.removeSync(dir.path("a"), { recursive: true });
  await storage.write("a/b/2", bytes("2"));
  assert.deepEqual(await storage.list("a/b"), ["2"]);
});

Deno.test("a walk marks what it reached through a link, and ends despite a loop", async () => {
  using dir = tempDir();
  await new LocalStorage(dir.path()).write("other/file", bytes(""));
  Deno.mkdirSync(dir.path("table"));
  Deno.symlinkSync(dir.path("other"), dir.path("table", "link"));
  Deno.symlinkSync(dir.path("table"), dir.path("table", "loop"));
  const found = await new LocalStorage(dir.path("table")).walk("");
  assert.deepEqual(found.map(({ path, linked }) => [path, linked]), [["link/file", true]]);
});

Deno.test("a wrong location gets one clear line, and opening creates nothing", async () => {
  using dir = tempDir();
  await assert.rejects(openStorage("ftp://x/y"), siltError("usage", /ftp/));
  await assert.rejects(openStorage(""), siltError("usage", /empty/));
  await openStorage(dir.path("table"));
  assert.ok(!existsSync(dir.path("table")));
  Deno.writeTextFileSync(dir.path("file"), "");
  await assert.rejects(new LocalStorage(dir.path("file")).write("x", bytes("")), siltError("refused", /file\/x: .+$/));
});
