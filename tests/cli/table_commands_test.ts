import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { createTable } from "../../mod.ts";
import { SILT, silt } from "../support/cli.ts";
import { rowsOf, tempDir } from "../support/tables.ts";

async function stdoutOf(dir, line, env?) {
  const { code, stdout, stderr } = await silt(line.split(" "), { cwd: dir.path(), env });
  assert.equal(code, 0, stderr);
  return stdout;
}

Deno.test("show filters, goes back in time, and prints each format", async () => {
  using dir = tempDir();
  const table = await createTable(dir.path("t"), { schema: "id BIGINT, `1` STRING, day DATE" });
  await table.append([{ id: 9007199254740993n, 1: "=\x1b[2J\u009b", day: "2024-05-01" }, { id: -2, 1: "" }]);
  await table.append(Array.from({ length: 30 }, (_, id) => ({ id, 1: "x".repeat(50), day: "2024-05-01" })));
  assert.equal(
    await stdoutOf(dir, "show t --format jsonl --where id=9007199254740993 --where DAY=2024-05-01"),
    '{"id":9007199254740993,"1":"=\\u001b[2J\\u009b","day":"2024-05-01"}\n',
  );
  assert.equal(await stdoutOf(dir, "show t --format csv --version 1 --where day="), 'id,1,day\r\n-2,"",\r\n');
  const { stdout, stderr } = await silt(["show", dir.path("t"), "--columns", "1,id"], { env: { COLUMNS: "40" } });
  const lines = stdout.trimEnd().split("\n");
  assert.equal(lines.length, 22);
  assert.ok(lines.every((line) => line.length <= 40 && !/\p{Cc}/u.test(line)), stdout);
  assert.match(stderr, /first 20 rows/);
});

Deno.test("show ends quietly when its reader leaves", async () => {
  using dir = tempDir();
  const table = await createTable(dir.path("t"), { schema: { id: "long" } });
  await table.append(Array.from({ length: 100_000 }, (_, id) => ({ id })));
  const args = [...SILT.slice(1), "show", dir.path("t"), "--format", "jsonl"];
  const child = new Deno.Command(SILT[0], { args, stdout: "piped", stderr: "piped" }).spawn();
  const reader = child.stdout.getReader();
  assert.match(new TextDecoder().decode((await reader.read()).value), /^\{"id":0\}\n/);
  await reader.cancel();
  assert.deepEqual([await new Response(child.stderr).text(), (await child.status).code], ["", 0]);
});

Deno.test("optimize, restore and vacuum do their work, and history and status tell of it", async () => {
  using dir = tempDir();
  const table = await createTable(dir.path("t"), { schema: { id: "long", p: "integer" }, partitionBy: ["p"] });
  for (let id = 0; id < 6; id++) await table.append([10, 9, 8, 7, null].map((p) => ({ id, p })));
  const status = JSON.parse(await stdoutOf(dir, "status t --json"));
  assert.deepEqual([status.version, status.rows, status.files, status.deadLetters], [6, 30, 30, 0]);
  assert.deepEqual(status.partitions.map(({ values }) => values.p), [7, 8, 9, 10, null]);
  assert.match(status.advice[0], /optimize t$/);

  assert.equal(await stdoutOf(dir, "optimize t"), "Rewrote 30 files as 5: t is at version 7.\n");
  assert.equal(await stdoutOf(dir, "restore t --version 1"), "Restored t to version 1, as version 8.\n");
  const history = JSON.parse(await stdoutOf(dir, "history t --limit 2 --json"));
  assert.deepEqual(history.map(({ operation }) => operation), ["RESTORE", "OPTIMIZE"]);

  const { files } = JSON.parse(await stdoutOf(dir, "vacuum t --retain 0s --force --json"));
  const unforced = await silt(["vacuum", dir.path("t"), "--retain", "0s", "--execute"]);
  assert.deepEqual([unforced.code, /--force/.test(unforced.stderr)], [2, true]);
  assert.equal(files.filter((path) => existsSync(dir.path("t", path))).length, 30);
  assert.match(await stdoutOf(dir, "vacuum t --retain 0s --execute --force"), /^Deleted 30 data files/);
  assert.ok(!files.some((path) => existsSync(dir.path("t", path))));
  assert.equal((await rowsOf(dir.path("t"))).length, 5);
});

Deno.test("a foreseen failure is one line with its exit status, and creates nothing", async () => {
  using dir = tempDir();
  for (
    const [args, status, message] of [
      [["injest"], 2, /did you mean ingest\?/],
      [["ingest", "--key", "id"], 2, /--key needs --from/],
      [["ingest", "--from", "none", "--table", "t"], 1, /none: no such file/],
      [["show", "a\x1b[2J\nb"], 1, /no Delta table at .*a\\u001b\[2J\\nb/],
      [["dead-letters", "t"], 1, /no Delta table/],
      [["show", "t", "https://me:hunter2@host"], 2, /me:\*\*\*@host/],
    ]
  ) {
    const { code, stdout, stderr } = await silt(args, { cwd: dir.path() });
    assert.deepEqual([code, stdout], [status, ""], stderr);
    assert.match(stderr, /^error: [^\n]+\n$/);
    assert.match(stderr, message);
  }
  assert.deepEqual([...Deno.readDirSync(dir.path())], []);
  assert.match(await stdoutOf(dir, "--version"), /^silt \d+\.\d+\.\d+\n$/);
});
