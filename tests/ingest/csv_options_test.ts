/** The options for CSV as a job uses them: stored with the table, and given in answer to a dead letter. */
import assert from "node:assert/strict";
import { ingest } from "../../mod.ts";
import { retryDeadLetters } from "../../src/ingest/dead_letters/retry.ts";
import { land, withoutLineage } from "../support/landing.ts";
import { assertSameRows, rowsOf, tempDir } from "../support/tables.ts";

function jobIn(dir) {
  const job = { from: dir.path("in"), table: dir.path("t"), workers: 0 };
  let files = 0;
  return {
    ingest(text, options = {}) {
      land(dir.path("in", `${++files}.csv`), text);
      return ingest({ ...job, ...options });
    },
    retry: (options) => retryDeadLetters({ table: job.table, workers: 0, ...options }),
    expect: async (rows) => assertSameRows(withoutLineage(await rowsOf(job.table)), rows),
  };
}

Deno.test("a later run reads CSV with the options of the first", async () => {
  using dir = tempDir();
  const job = jobIn(dir);
  await job.ingest("1,'a,b'\nNA,'it^'s'\n", { header: "no", quote: "'", escape: "^", null: "NA" });
  await job.ingest("2,'c^'d'\n3,NA\n");
  await job.expect([{ _c0: 1n, _c1: "a,b" }, { _c0: null, _c1: "it's" }, { _c0: 2n, _c1: "c'd" }, {
    _c0: 3n,
    _c1: null,
  }]);
});

Deno.test("the advice on a file with no header, a stray quote and a null marker works in a retry", async () => {
  using dir = tempDir();
  const job = jobIn(dir);
  await job.ingest('sku,qty\nA1,2\n"B2,3\n');
  await job.ingest("sku,qty\nC3,NA\nF6,7\n");
  await job.ingest("D4,5\nE5,6\n");
  assert.equal((await job.retry({ header: "no" })).remaining, 2);
  assert.equal((await job.retry({ null: "NA" })).remaining, 1);
  assert.equal((await job.retry({ quote: "none" })).remaining, 0);
  const rows = [["A1", 2n], ['"B2', 3n], ["C3", null], ["D4", 5n], ["E5", 6n], ["F6", 7n]];
  await job.expect(rows.map(([sku, qty]) => ({ sku, qty })));
});

Deno.test("an option for CSV is refused with another format", async () => {
  using dir = tempDir();
  await assert.rejects(jobIn(dir).ingest("{}", { format: "json", null: "NA" }), {
    kind: "usage",
    message: /`null` is for CSV/,
  });
});

Deno.test("a cell beyond the start of a large file decides how its column's earlier cells are read", async () => {
  using dir = tempDir();
  const pad = "x".repeat(3000), count = 3000;
  const lines = Array.from({ length: count }, (_, id) => `${id},1.234,01/03/2024,${id < 2000 ? "" : 7},${pad}`);
  lines[count - 2] = `${count - 2},1.234,25/03/2024,7,${pad}`;
  lines[count - 1] = `${count - 1},"2,5",01/03/2024,7,${pad}`;
  land(dir.path("in", "large.csv"), ["id,amount,day,weight,pad", ...lines].join("\n"));
  // Its own cells decide nothing, and those of another file do not count.
  land(dir.path("in", "small.csv"), "id,amount\n-1,1.234\n");
  for (const workers of [0, 2]) {
    const table = dir.path(`t${workers}`);
    const { deadLetters } = await ingest({ from: dir.path("in"), table, workers });
    const rows = new Map((await rowsOf(table)).map(({ id, amount, day, weight }) => [id, [amount, day, weight]]));
    assert.deepEqual([deadLetters, rows.size, ...[-1n, 0n, 2500n, 2999n].map((id) => rows.get(id))], [
      0,
      count + 1,
      [1.234, null, null],
      [1234, "2024-03-01", null],
      [1234, "2024-03-01", 7n],
      [2.5, "2024-03-01", 7n],
    ]);
  }
});

Deno.test("a late decimal comma bears on the other columns of a large file, as an early one does", async () => {
  using dir = tempDir();
  const pad = "x".repeat(3000);
  const load = async (name, { row, last, workers }) => {
    const header = ["id", "a", "b", "pad"].join(row.includes(";") ? ";" : ",");
    land(dir.path(name, "large.csv"), [header, ...Array(3000).fill(row + pad), last].join("\n"));
    const table = dir.path(`${name}_table`);
    const { deadLetters } = await ingest({ from: dir.path(name), table, workers });
    return [deadLetters, ...new Set((await rowsOf(table)).map(({ a, b }) => `${a} ${b}`).sort())];
  };
  for (const workers of [0, 2]) {
    const ambiguous = { row: "1,1.234,5,", last: '2,12,"1,5",x', workers };
    assert.deepEqual(await load(`ambiguous${workers}`, ambiguous), [3000, "12 1.5"]);
    const settled = { row: "1;1,234;5;", last: "2;12;1,5;x", workers };
    assert.deepEqual(await load(`settled${workers}`, settled), [0, "1.234 5", "12 1.5"]);
  }
});

Deno.test("a version stays text beside decimal commas, though some of those numbers are whole", async () => {
  using dir = tempDir();
  land(dir.path("in", "a.csv"), "id;version;price\n1;1.10;1,5\n2;1.1;5\n3;2.1;7\n");
  await ingest({ from: dir.path("in"), table: dir.path("t") });
  const rows = (await rowsOf(dir.path("t"))).map(({ version, price }) => [version, price]);
  assert.deepEqual(rows, [["1.10", 1.5], ["1.1", 5], ["2.1", 7]]);
});
