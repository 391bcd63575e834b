import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { createTable, openTable } from "../../mod.ts";
import { silt, startSilt } from "../support/cli.ts";
import { projectPath } from "../support/landing.ts";
import { rowsOf, tempDir } from "../support/tables.ts";

/** Writes a landing file that is old enough to be taken at once. */
function land(dir, name, text) {
  Deno.mkdirSync(dir.path("in"), { recursive: true });
  Deno.writeTextFileSync(dir.path("in", name), text);
  Deno.utimeSync(dir.path("in", name), 1000, 1000);
}

const runner = (dir) => (line) => silt(line.split(" "), { cwd: dir.path() });

Deno.test("with no flags, ingest takes the sample once, and never into a table of other data", async () => {
  using dir = tempDir();
  const run = runner(dir), table = dir.path("lake/silver/article_author");
  const first = await run("ingest");
  assert.deepEqual([first.code, first.stderr], [0, ""]);
  const [row] = await rowsOf(table, { limit: 1 });
  assert.match(first.stdout, new RegExp(`^Ingested 2 files.*${row.pmid}.*Try next`, "s"));
  const { version } = await (await openTable(table)).describe();
  assert.match((await run("ingest")).stdout, /^Nothing new to ingest: no commit was made/);
  assert.equal((await (await openTable(table)).describe()).version, version);

  await createTable(dir.path("real"), { schema: { pmid: "long" } });
  const refused = await run("ingest --table real");
  assert.deepEqual([refused.code, /holds other data/.test(refused.stderr)], [2, true]);
});

Deno.test("bad records are foreseen by a dry run, exit with 3, are listed by cause, and can be retried", async () => {
  using dir = tempDir();
  const run = runner(dir);
  land(dir, "a.jsonl", '{"id":1,"n":5}\n{"id":2,"n":"x"}\n{"id":3,"n":"yy"}\n{"n":6}\n');
  Deno.writeTextFileSync(dir.path("narrow"), "id BIGINT, n BIGINT");
  Deno.writeTextFileSync(dir.path("wide"), "n STRING");
  const ingest = "ingest --from in --table t --key id --schema narrow";

  assert.match((await run(`${ingest} --dry-run`)).stdout, /would create t.*id: long \(key\).*Problems.*"yy"/s);
  assert.ok(!existsSync(dir.path("t")) && !existsSync(dir.path("t_dead_letters")));
  const ingested = await run(ingest);
  assert.equal(ingested.code, 3);
  assert.match(ingested.stdout, /3 dead letters went to t_dead_letters/);
  const { causes } = JSON.parse((await run("dead-letters t --json")).stdout);
  assert.deepEqual(causes.map(({ count }) => count), [2, 1]);

  const retried = await run("dead-letters t --retry --schema wide");
  assert.deepEqual([retried.code, /2 recovered, 1 left/.test(retried.stdout)], [3, true]);
  assert.match((await run("status t")).stdout, /3 rows, .* 1 dead letter\n.*n: string.*1 file, up to a.jsonl/s);
});

Deno.test("a chain whose module imports silt reports each stage", async () => {
  using dir = tempDir();
  land(dir, "a.jsonl", '{"id":1}\n{"id":2}\n');
  Deno.writeTextFileSync(
    dir.path("chain.ts"),
    `import { remove } from "${new URL("../../mod.ts", import.meta.url)}";
    export default [
      { table: "bronze", pipeline: "bronze" },
      { table: "silver", pipeline: { key: ["id"], transform: (r) => r.id == 2 ? remove(r) : r } },
    ];`,
  );
  const { stdout, stderr } = await runner(dir)("ingest --from in --pipeline ./chain.ts --json");
  assert.equal(stderr, "");
  assert.deepEqual(JSON.parse(stdout).map(({ table }) => table), [dir.path("lake/bronze"), dir.path("lake/silver")]);
  assert.equal((await rowsOf(dir.path("lake/silver"))).length, 1);
});

Deno.test("a stream logs each batch, serves metrics, and stops cleanly on SIGTERM", async () => {
  using dir = tempDir();
  land(dir, "a.jsonl", '{"id":1}\n{"id":2}\n');
  const args = 'ingest --from in --table t"1 --trigger 100ms --metrics-port 0 --log-format json --json'.split(" ");
  await using stream = startSilt(args, { cwd: dir.path() });
  const [address, port] = await stream.waitFor(/http:\/\/127\.0\.0\.1:(\d+)/);
  await stream.waitFor(/"message":"batch"/);
  const metrics = await (await fetch(`${address}/metrics`)).text();
  assert.ok(metrics.includes(`\nsilt_rows_added_total{table="${dir.path('t\\"1')}"} 2\n`), metrics);
  assert.match(metrics, /^silt_commit_seconds_bucket\{.*,le="\+Inf"\} 1$/m);
  assert.ok(Number(/^process_resident_memory_bytes (\d+)$/m.exec(metrics)[1]) > 10e6);
  assert.equal(await (await fetch(`${address}/health`)).text(), "ok\n");

  const second = await runner(dir)(`ingest --from in --table u --metrics-port ${port}`);
  assert.match(second.stderr, /^error: cannot serve metrics[^\n]*\n$/);
  assert.ok(!existsSync(dir.path("u")));

  stream.kill("SIGTERM");
  const { code, stdout, stderr } = await stream.done;
  const { stopped, rowsAdded } = JSON.parse(stdout);
  assert.deepEqual([code, stopped, rowsAdded], [0, true, 2]);
  const batches = stderr.trimEnd().split("\n").map((line) => JSON.parse(line)).filter((l) => l.message === "batch");
  assert.deepEqual(batches.map(({ records }) => records), [2]);
});

Deno.test("a second signal ends a run that will not stop", async () => {
  using dir = tempDir();
  land(dir, "a.jsonl", '{"id":1}\n');
  Deno.writeTextFileSync(
    dir.path("stuck.ts"),
    'export default { forEachBatch: () => new Promise(() => console.error("stuck")) };',
  );
  await using run = startSilt("ingest --from in --table t --pipeline ./stuck.ts".split(" "), { cwd: dir.path() });
  await run.waitFor(/stuck/);
  const signals = setInterval(() => run.kill("SIGINT"), 200);
  const { code, stderr } = await run.done.finally(() => clearInterval(signals));
  assert.deepEqual([code, /ended by a second signal/.test(stderr)], [1, true]);
});

Deno.test("a folder that looks large is read in small batches with no permission for threads", async () => {
  using dir = tempDir();
  land(dir, "a.jsonl", `{"text":"${"x".repeat(1000)}"}\n`.repeat(1000));
  land(dir, ".hidden", " ".repeat(9 << 20));
  const permissions = [`--allow-read=${dir.path()}`, `--allow-write=${dir.path()}`, "--allow-env", "--no-prompt"];
  const args = [
    "run",
    ...permissions,
    projectPath("mod.ts"),
    "ingest",
    "--from",
    dir.path("in"),
    "--table",
    dir.path("t"),
  ];
  const { code, stderr } = await new Deno.Command(Deno.execPath(), { args }).output();
  assert.equal(code, 0, new TextDecoder().decode(stderr));
  assert.equal((await rowsOf(dir.path("t"))).length, 1000);
});
