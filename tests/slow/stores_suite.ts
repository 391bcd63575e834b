/** The storage contract and whole ingests on emulators of S3, Azure and GCS, which are installed on first use. */
import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { ArchivedError } from "../../src/storage/archived.ts";
import { CONTRACT, OBJECT_CONTRACT } from "../storage/contract.ts";
import { silt } from "../support/cli.ts";
import { deltalake } from "../support/delta_reader.ts";
import { testWith } from "../support/needs.ts";
import { startStoreProxy } from "../support/store_proxy.ts";
import {
  accessToAzure,
  AZURE_ACCOUNT,
  AZURE_KEY,
  startAzurite,
  startFakeGcs,
  startS3Proxy,
} from "../support/stores.ts";
import { assertSameRows, siltError } from "../support/tables.ts";

const bytes = (text) => new TextEncoder().encode(text);
const parsed = (text) => text.trim().split("\n").map((line) => JSON.parse(line));

async function run({ env }, args, codes = [0]) {
  const { code, stdout, stderr } = await silt(args, { env });
  assert.ok(codes.includes(code), `silt ${args.join(" ")} gave ${code}: ${stderr}`);
  return stdout;
}

const INGESTS = {
  async "racing writers ingest each row once through lost replies and throttling, and deltalake reads the table"(
    { server, proxy },
  ) {
    const table = `${server.scheme}://lake/tables/people`, landing = server.storage(`${server.scheme}://lake/in box`);
    const cities = ["São Paulo", "a+b=50% <&>", null];
    const rows = Array.from({ length: 6 }, (_, id) => ({ id, city: cities[id % 3] }));
    for (const row of rows) await landing.write(`day=${row.id}/é 100%.jsonl`, bytes(`${JSON.stringify(row)}\n`));
    await landing.write("late.jsonl", bytes('{"id": oops}\n'));
    // Each key is throttled once, and then the reply to its first write is lost.
    const tries = new Map();
    proxy.options.fault = ({ kind, key }) => {
      const count = (tries.get(kind + key) ?? 0) + 1;
      tries.set(kind + key, count);
      return count === 1 ? { status: 503 } : count === 2 && ["PUT", "CREATE"].includes(kind) && { loseReply: true };
    };
    const ingest = ["ingest", "--from", landing.location, "--table", table, "--partition-by", "city"];
    const codes = [0, 3];
    await Promise.all([1, 2].map(() => run(proxy, [...ingest, "--max-files-per-trigger", "2"], codes)));
    await run(server, ingest, codes);
    await run(server, ["optimize", table]);
    await run(server, ["vacuum", table, "--retain", "0s", "--force", "--execute"]);
    const sql = ["sql", "select id, city from t", "--table", `t=${table}`, "--format", "jsonl"];
    assertSameRows(parsed(await run(server, sql)), rows);

    const read = await deltalake(
      `
open_table = lambda name: DeltaTable(name, storage_options=input["options"])
select = lambda table, sql: arrow_rows(QueryBuilder().register("t", table).execute(sql).read_all())
table = open_table(input["table"])
letters = select(open_table(input["table"] + "_dead_letters"), "select _source from t")
result = dict(rows=select(table, "select id, city from t"), files=len(table.file_uris()), letters=letters)`,
      { table, options: server.storageOptions },
    );
    assertSameRows(read.rows, rows);
    assert.deepEqual(read.letters, [{ _source: "late.jsonl" }]);
    assert.equal((await server.storage(table).walk("", (path) => path !== "_delta_log")).length, read.files);
  },
};

const ON_S3 = {
  async "a wrong secret is refused"({ storage, proxy }) {
    const credentials = async () => ({ ...await proxy.settings.credentials(), secretAccessKey: "wrong" });
    const stranger = proxy.storage(storage.location, { credentials });
    await assert.rejects(stranger.list(""), siltError("refused", /SignatureDoesNotMatch/));
  },
};

/** https://learn.microsoft.com/rest/api/storageservices/create-account-sas */
function signSas({ sp, se }) {
  const sas = { sp, ss: "b", srt: "co", se, sv: "2020-12-06" };
  const text = [AZURE_ACCOUNT, sp, sas.ss, sas.srt, "", se, "", "", sas.sv, "", ""].join("\n");
  return new URLSearchParams({ ...sas, sig: createHmac("sha256", atob(AZURE_KEY)).update(text).digest("base64") });
}

const ON_AZURE = {
  async "a SAS works escaped or not, and a wrong key, an expired SAS or a read-only one is refused"(
    { storage: { location }, proxy },
  ) {
    const open = (login) => accessToAzure(proxy.endpoint, login).storage(location);
    const sas = signSas({ sp: "rwdlc", se: "2999-01-01T00:00:00Z" });
    assert.equal(await open(`SharedAccessSignature=?${sas}`).create("a", bytes("1")), true);
    assert.deepEqual(await open(`SharedAccessSignature=${decodeURIComponent(`${sas}`)}`).list(""), ["a"]);
    const logins = [
      `AccountKey=${btoa("wrong")}`,
      `SharedAccessSignature=${signSas({ sp: "rwdlc", se: "2001-01-01T00:00:00Z" })}`,
      `SharedAccessSignature=${signSas({ sp: "rl", se: "2999-01-01T00:00:00Z" })}`,
    ];
    for (const login of logins) {
      await assert.rejects(open(login).create("b", bytes("1")), siltError("refused", /^(?!.*sig=).*\/b: .*403 Auth/));
    }
  },

  async "abfss names the same blobs, and a folder's marker is no file"({ storage, proxy }) {
    const prefix = storage.location.split("lake/")[1];
    await storage.write("day/a", bytes("1"));
    const headers = { "x-ms-blob-type": "BlockBlob", "x-ms-meta-hdi_isfolder": "true" };
    await proxy.bucket("lake").client.fetch({ method: "PUT", key: `${prefix}/day`, headers });
    const same = proxy.storage(`abfss://lake@${AZURE_ACCOUNT}.dfs.core.windows.net/${prefix}`);
    assert.deepEqual((await same.walk("")).map(({ path }) => path), ["day/a"]);
    assert.equal(await same.stat("day"), null);
  },

  async "an archived blob is listed, and reading it says that it must be restored"({ storage, proxy }) {
    await storage.write("a", bytes("1"));
    const key = `${storage.location.split("lake/")[1]}/a`, headers = { "x-ms-access-tier": "Archive" };
    await proxy.bucket("lake").client.fetch({ method: "PUT", key, query: { comp: "tier" }, headers });
    assert.equal((await storage.walk(""))[0].stamp, (await storage.stat("a")).stamp);
    await assert.rejects(storage.read("a"), ArchivedError);
  },
};

const STORES = [
  ["S3Proxy", startS3Proxy, ["python", "java"], ON_S3],
  ["Azurite", startAzurite, ["python"], ON_AZURE],
  ["fake-gcs-server", startFakeGcs, ["python"], {}],
];

for (const [serverName, start, needs, ownSteps] of STORES) {
  testWith(needs, `storage on ${serverName}`, async (t) => {
    await using server = await start();
    const steps = Object.entries({ ...CONTRACT, ...OBJECT_CONTRACT, ...ownSteps, ...INGESTS });
    for (const [index, [name, step]] of steps.entries()) {
      await t.step(name, async () => {
        await using proxy = await startStoreProxy(server);
        await step({ server, proxy, storage: proxy.storage(`${server.scheme}://lake/${index}/table`) });
      });
    }
  });
}
