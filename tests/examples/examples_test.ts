import assert from "node:assert/strict";
import { join } from "node:path";
import { ingest } from "../../mod.ts";
import { ingestAll } from "../../src/ingest/chain.ts";
import { until } from "../support/kafka.ts";
import { land, projectPath, withoutLineage } from "../support/landing.ts";
import { testData, testWith } from "../support/needs.ts";
import { assertSameRows, rowsOf, tempDir } from "../support/tables.ts";

const example = (name) => projectPath(`examples/${name}.ts`);
const invoices = projectPath("fixtures/invoices");

Deno.test("invoice_line_items gives a row for each line item", async () => {
  using dir = tempDir();
  await ingest({ from: invoices, table: dir.path("t"), pipeline: example("invoice_line_items") });
  const rows = withoutLineage(await rowsOf(dir.path("t")));
  assert.equal(rows.length, 8);
  assert.equal(rows.filter(({ City }) => City === null).length, 3);
  assert.deepEqual(rows[1], {
    ...{
      InvoiceNumber: "70001",
      CreatedTime: 1767229200000n,
      StoreID: "STR2",
      PosID: "POS2",
      CustomerType: "PRIME",
      PaymentMethod: "CARD",
    },
    ...{ DeliveryType: "HOME-DELIVERY", City: "Marrowgate", State: "Eastfen", PinCode: "040117" },
    ...{ ItemCode: "205", ItemDescription: "Clay teapot", ItemPrice: 815.5, ItemQty: 1n, TotalValue: 815.5 },
  });
});

Deno.test("customer_rewards gives the same totals from invoices and from a table of them", async () => {
  using dir = tempDir();
  await ingest({ from: invoices, table: dir.path("invoices") });
  for (const [index, from] of [invoices, `delta:${dir.path("invoices")}`].entries()) {
    await ingest({ from, table: dir.path(`t${index}`), pipeline: example("customer_rewards") });
    const rows = (await rowsOf(dir.path(`t${index}`))).map((row) =>
      `${row.CustomerCardNo} ${row.TotalAmount} ${row.TotalPoints.toFixed(2)}`
    );
    assert.deepEqual(rows.sort(), ["0900000001 1596.5 31.93", "0900000002 1530 30.60", "0900000003 2021.5 40.43"]);
  }
});

Deno.test("user_profile keeps each user's latest profile, to the microsecond", async () => {
  using dir = tempDir();
  await ingest({
    from: projectPath("fixtures/user_profile"),
    table: dir.path("t"),
    pipeline: example("user_profile"),
    maxFilesPerTrigger: 1,
  });
  assertSameRows(
    await rowsOf(dir.path("t"), { columns: ["user_id", "dob", "last_name", "street_address", "zip", "updated"] }),
    [
      {
        user_id: 1,
        dob: "1988-03-04",
        last_name: "Fenwright",
        street_address: "8 Osier Close",
        zip: "04020",
        updated: "2026-01-02T00:00:00.000250Z",
      },
      {
        user_id: 2,
        dob: "1975-11-23",
        last_name: "Quennell",
        street_address: "21 Kiln Row",
        zip: "52008",
        updated: "2026-01-03T00:01:00.000000Z",
      },
    ],
  );
});

/** Calls `check` after each of `files` has been landed and ingested: by a run each, or by one stream. */
async function underTrigger(trigger, { dir, files, runs, check }) {
  const stop = new AbortController();
  const start = () =>
    Promise.all(
      runs.map((options) => ingestAll({ from: dir.path("in"), trigger, signal: stop.signal, settleMs: 0, ...options })),
    );
  Deno.mkdirSync(dir.path("in"));
  const streams = trigger === "available-now" ? null : start();
  try {
    for (const [index, file] of files.entries()) {
      Deno.renameSync(land(dir.path("arriving"), Deno.readFileSync(file)), dir.path("in", String(index)));
      if (streams) await until(`${file} is in`, () => check(index).then(() => true, () => false));
      else await start();
      await check(index);
    }
  } finally {
    stop.abort();
    await streams;
  }
}

const filesIn = (folder) => [...Deno.readDirSync(folder)].map(({ name }) => join(folder, name)).sort();

for (const trigger of ["available-now", "20ms"]) {
  Deno.test(`medallion takes a revision through bronze and silver back out of gold, with trigger ${trigger}`, async () => {
    using dir = tempDir();
    const files = filesIn(projectPath("fixtures/pubmed")), direct = [];
    for (const from of files) {
      await ingest({ from, table: dir.path("direct"), pipeline: "pubmed" });
      direct.push(withoutLineage(await rowsOf(dir.path("direct"))));
    }
    const check = async (index) => {
      assertSameRows(withoutLineage(await rowsOf(dir.path("lake", "silver", "article_author"))), direct[index]);
      const years = [...Map.groupBy(direct[index], ({ pub_year }) => pub_year)].map(([pub_year, rows]) => ({
        pub_year,
        authorships: rows.length,
      }));
      assertSameRows(
        await rowsOf(dir.path("lake", "gold", "authorships_per_year"), { columns: ["pub_year", "authorships"] }),
        years,
      );
    };
    await underTrigger(trigger, {
      dir,
      files,
      check,
      runs: [{ table: dir.path("lake"), pipeline: example("medallion") }],
    });
  });

  testWith(["data"], `the public invoices give their published figures, with trigger ${trigger}`, async () => {
    using dir = tempDir();
    const runs = [["invoices"], ["items", example("invoice_line_items")], ["rewards", example("customer_rewards")]]
      .map(([name, pipeline]) => ({ table: dir.path(name), pipeline }));
    const check = async (index) => {
      const [invoices, items, rewards] = await Promise.all(runs.map(({ table }) => rowsOf(table)));
      const { TotalAmount, TotalPoints } = rewards.find(({ CustomerCardNo }) => CustomerCardNo === "2262471989");
      const published = [[500, 1249, 65, 36859], [1000, 2506, 100, 57599], [1590, 3990, 100, 89558]][index];
      assert.deepEqual([invoices.length, items.length, rewards.length, TotalAmount], published);
      assert.ok(Math.abs(TotalPoints - TotalAmount * 0.02) < 1e-6);
    };
    await underTrigger(trigger, { dir, files: filesIn(join(testData, "invoices")), check, runs });
  });
}
