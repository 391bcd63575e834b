import assert from "node:assert/strict";
import { deltalake } from "../support/delta_reader.ts";
import { testWith } from "../support/needs.ts";
import { assertSameRows, rowsOf, tempDir } from "../support/tables.ts";
import { VECTORS } from "../table/support.ts";
import { hotSample } from "./hot_sample.ts";
import { changeFeedSample, expectedIds, idsByLookup, requestFor, samples } from "./samples.ts";

const READ = `
import polars as pl, pyarrow.compute as pc

def value_of(text, type):
    if type == "boolean": return text == "true"
    if type in ("byte", "short", "integer", "long"): return int(text)
    if type == "float": return struct.unpack("f", struct.pack("f", float(text)))[0]
    if type == "double": return float(text)
    if type == "date": return datetime.date.fromisoformat(text)
    if type.startswith("timestamp"): return datetime.datetime.fromisoformat(text)
    return decimal.Decimal(text) if type.startswith("decimal") else text

def sql_reader(table):
    builder = QueryBuilder().register("t", table)
    run = lambda sql: pa.table(builder.execute(sql).read_all())
    def find(column, type, text):
        type = {"byte": "tinyint", "short": "smallint", "long": "bigint", "timestamp_ntz": "timestamp(6)"}.get(type, type)
        literal = "'" + (text or "").replace("'", "''") + "'"
        value = f"""arrow_cast({literal}, 'Timestamp(Microsecond, Some("UTC"))')""" if type == "timestamp" else f"cast({literal} as {type})"
        return run(f'select id from t where "{column}" ' + ("is null" if text is None else f"= {value}"))["id"].to_pylist()
    return run("select * from t"), find

def arrow_reader(table):
    dataset = table.to_pyarrow_dataset()
    def find(column, type, text):
        field = pc.field(column)
        test = field.is_null() if text is None else field.is_nan() if text == "NaN" else field == value_of(text, type)
        return dataset.to_table(columns=["id"], filter=test)["id"].to_pylist()
    assert len(table.to_pandas(columns=["id"])) == dataset.count_rows()
    return table.to_pyarrow_table(), find

def polars_reader(table):
    frame = pl.scan_delta(table)
    def find(column, type, text):
        test = pl.col(column).is_null() if text is None else pl.col(column) == value_of(text, type)
        return frame.filter(test).select("id").collect()["id"].to_list()
    return frame.collect().to_arrow(), find

result = []
for job in input:
    rows, find = globals()[job["reader"] + "_reader"](DeltaTable(job["location"], version=job["version"]))
    result.append({"rows": arrow_rows(rows), "ids": [find(**lookup) for lookup in job["lookups"]]})
`;

testWith(["python"], "every value is found by a filter, before and after a checkpoint", async (t) => {
  using dir = tempDir();
  const jobs = Object.entries(await samples(dir)).flatMap(([name, sample]) =>
    // The pyarrow reader refuses tables with deletion vectors.
    ["sql", "polars", .../vectors|marked/.test(name) ? [] : ["arrow"]].flatMap((reader) =>
      [8, 9].map((version) => ({ name, sample, reader, version }))
    )
  );
  const seen = await deltalake(
    READ,
    jobs.map(({ sample, reader, version }) => ({ ...requestFor(sample), reader, version })),
  );
  for (const [index, { name, sample: { lookups, versions, location }, reader, version }] of jobs.entries()) {
    await t.step(`${reader} and silt read ${name} at version ${version}`, async () => {
      const expected = expectedIds(lookups, versions[version]);
      assertSameRows(seen[index].rows, versions[version]);
      assert.deepEqual(idsByLookup(lookups, (_, at) => seen[index].ids[at]), expected);
      if (reader !== "sql") return;
      const own = [];
      for (const { column, value } of lookups) {
        own.push(await rowsOf(location, { version, where: { [column]: value } }));
      }
      assert.deepEqual(idsByLookup(lookups, (_, at) => own[at].map(({ id }) => id)), expected);
    });
  }
});

testWith(["python"], "deltalake, Polars and pyarrow read files that were compressed for speed", async () => {
  using dir = tempDir();
  const location = dir.path("hot"), rows = await hotSample(location);
  const jobs = ["sql", "polars", "arrow"].map((reader) => ({ location, reader, version: null, lookups: [] }));
  const seen = await deltalake(READ, jobs);
  for (const [index, { reader }] of jobs.entries()) assertSameRows(seen[index].rows, rows, reader);
});

testWith(["python"], "load_cdf reads the changes of every kind of write", async () => {
  using dir = tempDir();
  const expected = [await changeFeedSample(dir.path("plain")), await changeFeedSample(dir.path("vectors"), VECTORS)];
  const feeds = await deltalake(
    `result = [arrow_rows(pa.table(DeltaTable(each).load_cdf(starting_version=0).read_all()).drop_columns("_commit_timestamp")) for each in input]`,
    [dir.path("plain"), dir.path("vectors")],
  );
  expected.forEach((changes, index) => assertSameRows(feeds[index], changes));
});
