import assert from "node:assert/strict";
import { createTable } from "../../mod.ts";
import { encodeCommit } from "../../src/log/actions.ts";
import { writeCheckpoint } from "../../src/log/checkpoint_writer.ts";
import { DeltaLog } from "../../src/log/delta_log.ts";
import { commitPath } from "../../src/log/paths.ts";
import { LocalStorage } from "../../src/storage/local.ts";
import { siltError, tempDir } from "../support/tables.ts";

Deno.test("a long local log is opened without listing it, and a gap or a stale hint is still noticed", async () => {
  using dir = tempDir();
  await createTable(dir.path(), { schema: "id long" });
  const commit = (first, last) => {
    for (let version = first; version <= last; version++) {
      Deno.writeFileSync(dir.path(commitPath(version)), encodeCommit([{ txn: { appId: "a", version } }]));
    }
  };
  let listings = 0;
  class Counting extends LocalStorage {
    list(...args) {
      listings++;
      return super.list(...args);
    }
  }
  const open = () => new DeltaLog(new Counting(dir.path()));
  commit(1, 5000);
  await writeCheckpoint(open(), await open().current());
  commit(5001, 5030);
  listings = 0;
  assert.deepEqual([(await open().current()).txns.get("a").version, listings], [5030, 0]);

  for (let version = 5010; version < 5030; version++) Deno.removeSync(dir.path(commitPath(version)));
  await assert.rejects(open().current(), siltError("damaged", /50[12]\d\.json is missing/));
  commit(5010, 5400);
  assert.equal((await open().current()).version, 5400);
});
