import assert from "node:assert/strict";
import { openFolderSource } from "../../src/sources/folder/source.ts";
import { S3Bucket } from "../../src/storage/s3/bucket.ts";
import { silt, startSilt } from "../support/cli.ts";
import { deltalake } from "../support/delta_reader.ts";
import { until } from "../support/kafka.ts";
import { testWith } from "../support/needs.ts";
import { startS3 } from "../support/s3.ts";
import { countByKind, startProxy } from "../support/s3_proxy.ts";
import { assertSameRows, tempDir } from "../support/tables.ts";

const bytes = (text) => new TextEncoder().encode(text);
const jsonl = (...rows) => bytes(rows.map((row) => `${JSON.stringify(row)}\n`).join(""));
const parsed = (text) => text.trim().split("\n").map((line) => JSON.parse(line));

async function run(store, args, expectedCode = 0) {
  const { code, stdout, stderr } = await silt(args, { env: store.env });
  assert.equal(code, expectedCode, `silt ${args.join(" ")}: ${stderr}`);
  return { stdout, stderr };
}

const steps = {
  async "every command works on a table fed from a landing prefix, and deltalake reads it"({ s3, proxy }) {
    const table = "s3://lake/my tables/people", landing = s3.storage("s3://lake/in box");
    const first = [{ id: 1, city: "São Paulo" }, { id: 2, city: "a+b=50% <&>" }];
    const second = [{ id: 3, city: "São Paulo" }, { id: 4, city: null }];
    const ingest = ["ingest", "--from", `${landing.location}/`, "--table", table, "--partition-by", "city"];
    const shown = async () =>
      parsed((await run(proxy, ["show", table, "--format", "jsonl", "--columns", "id,city"])).stdout);
    await landing.write("day=1/a+é 100%.jsonl", jsonl(...first));
    await landing.write("day=2/b.jsonl", bytes(`${new TextDecoder().decode(jsonl(...second))}{"id": oops}\n`));
    proxy.options.pageSize = 3;
    proxy.inject("PUT", { status: 503, code: "SlowDown" }, { loseReply: true });
    proxy.inject(({ kind, key }) => kind === "CREATE" && key.endsWith("0.json"), { status: 409 }, { loseReply: true });
    await run(proxy, [...ingest, "--max-files-per-trigger", "1"], 3);
    assertSameRows(await shown(), [...first, ...second]);

    await run(proxy, ["optimize", table]);
    assert.match((await run(proxy, ["history", table])).stdout, /OPTIMIZE/);
    assert.match((await run(proxy, ["status", table])).stdout, /4 rows.*1 dead letter/);
    await run(proxy, ["restore", table, "--version", "0"]);
    assertSameRows(await shown(), first);
    await run(proxy, ingest, 3);
    await run(proxy, ["vacuum", table, "--retain", "0s", "--force", "--execute"]);
    const sql = ["sql", "select id, city from t", "--table", `t=${table}`, "--format", "jsonl"];
    assertSameRows(parsed((await run(proxy, sql)).stdout), [...first, ...second]);

    const { rows, files, letters } = await deltalake(
      `
open_table = lambda name: DeltaTable(name, storage_options=input["options"])
table = open_table(input["table"])
rows = arrow_rows(table.to_pyarrow_table(columns=["id", "city"]))
letters = open_table(input["table"] + "_dead_letters").to_pyarrow_table()["_source"].to_pylist()
result = dict(rows=rows, files=len(table.file_uris()), letters=letters)`,
      { table, options: s3.storageOptions },
    );
    assertSameRows(rows, [...first, ...second]);
    assert.deepEqual(letters, ["day=2/b.jsonl"]);
    assert.equal((await s3.storage(table).walk("", (path) => path !== "_delta_log")).length, files);
  },

  async "one object is a source, and a restart notices new content under its name"({ s3 }) {
    using dir = tempDir();
    const ingest = ["ingest", "--from", "s3://lake/one.jsonl", "--table", dir.path("table")];
    const bucket = new S3Bucket("lake", s3.settings);
    const put = (body) => bucket.put("one.jsonl", body);
    await put(jsonl({ id: 1 }));
    await run(s3, ingest);
    await put(jsonl({ id: 2 }));
    assert.match((await run(s3, ingest, 3)).stderr, /"one.jsonl" has changed since it was ingested/);
  },

  async "a missing bucket and a table with no prefix are errors"({ s3 }) {
    using dir = tempDir();
    const missing = await run(s3, ["ingest", "--from", "s3://absent/in", "--table", dir.path("table")], 2);
    assert.match(missing.stderr, /s3:\/\/absent.*the bucket does not exist/);
    const whole = await run(s3, ["ingest", "--from", dir.path(), "--table", "s3://lake"], 2);
    assert.match(whole.stderr, /give a prefix, such as s3:\/\/lake\/events/);
  },

  async "an object does not wait to settle, and a later poll only lists"({ proxy }) {
    const storage = proxy.storage("s3://lake/polled");
    await storage.write("a.jsonl", jsonl({ id: 1 }));
    const options = { storage, bounded: false, changedFiles: "take", settleMs: 3_600_000, warn: assert.fail };
    const source = await openFolderSource(storage.location, options);
    const { positions } = await source.read(new Map());
    proxy.requests.splice(0);
    assert.equal(await source.read(positions), null);
    assert.deepEqual(countByKind(proxy.requests), { LIST: 1 });
    await storage.write("a.jsonl", jsonl({ id: 2 }));
    assert.notDeepEqual((await source.read(positions)).positions, positions);
  },

  async "a warm stream makes a fixed number of requests for a batch, and lists no log"({ s3, proxy }) {
    for (const [name, flags] of [["append", []], ["merge", ["--key", "id"]]]) {
      const landing = s3.storage(`s3://lake/${name}/in`), table = s3.storage(`s3://lake/${name}/table`);
      const args = ["ingest", "--from", landing.location, "--table", table.location, "--trigger", "100ms", ...flags];
      await using stream = startSilt(args, { env: proxy.env });
      const isPoll = ({ kind, key }) => kind === "LIST" && key === `${name}/in/`;
      const counts = [];
      let startedMs;
      for (let version = 0; version < 4; version++) {
        startedMs = performance.now();
        proxy.requests.splice(0);
        await landing.write(`${version}.jsonl`, jsonl({ id: 1, version }));
        await until(`version ${version} is followed by two polls`, () => {
          const at = proxy.requests.findIndex(({ kind, key }) => kind === "CREATE" && key.endsWith(`${version}.json`));
          assert.doesNotMatch(stream.output.stderr, /error/);
          return at >= 0 && proxy.requests.slice(at).filter(isPoll).length >= 2;
        });
        const below = (folder) => proxy.requests.filter((each) => !isPoll(each) && each.key.startsWith(folder));
        counts.push({ table: countByKind(below(`${name}/table`)), landing: countByKind(below(`${name}/in`)) });
      }
      // Every two seconds a stream also looks whether its positions were moved, with one HEAD and one GET.
      const looks = Math.min(counts.at(-1).table.GET - 1, Math.ceil((performance.now() - startedMs) / 2000));
      assert.deepEqual(counts.at(-1), {
        table: { HEAD: 3 + looks, GET: 1 + looks, PUT: 1, CREATE: 1 },
        landing: { HEAD: 4, GET: 2 },
      });
      assert.ok(counts.slice(1).every(({ table }) => !table.LIST));
    }
  },
};

testWith(["python"], "ingest on S3", async (t) => {
  await using s3 = await startS3();
  for (const [name, step] of Object.entries(steps)) {
    await t.step(name, async () => {
      await using proxy = await startProxy(s3);
      await step({ s3, proxy });
    });
  }
});
