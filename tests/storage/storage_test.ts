import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { LocalStorage } from "../../src/storage/local.ts";
import { MemoryStorage } from "../../src/storage/memory.ts";
import { openStorage } from "../../src/storage/open.ts";
import { siltError, tempDir } from "../support/tables.ts";
import { CONTRACT } from "./contract.ts";

const bytes = (text) => new TextEncoder().encode(text);

for (const [name, check] of Object.entries(CONTRACT)) {
  Deno.test(`in memory, ${name}`, () => check({ storage: new MemoryStorage() }));
  Deno.test(`on disk, ${name}`, async () => {
    using dir = tempDir();
    await check({ storage: new LocalStorage(dir.path("new", "table")) });
  });
}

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
