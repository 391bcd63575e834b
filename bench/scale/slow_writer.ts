// Usage: slow_writer.ts OPTIONS_JSON DELAY_MS. One member of a group, whose every storage call takes longer.
import { sleep } from "../../src/async.ts";
import { runIngest } from "../../src/ingest/ingest.ts";
import { LocalStorage } from "../../src/storage/local.ts";
import type { Storage } from "../../src/storage/storage.ts";

const delayMs = Number(Deno.args[1]);

function slowStorage(location: string): Storage {
  const local = new LocalStorage(location);
  const slow = <Args extends unknown[], T>(call: (...args: Args) => Promise<T>) => (...args: Args) =>
    sleep(delayMs).then(() => call.apply(local, args));
  const { read, stat, write, create, list, walk, delete: remove } = local;
  const calls = {
    read: slow(read),
    stat: slow(stat),
    write: slow(write),
    create: slow(create),
    list: slow(list),
    walk: slow(walk),
  };
  return { location: local.location, stream: (path) => local.stream(path), ...calls, delete: slow(remove) };
}

const stop = new AbortController();
Deno.addSignalListener("SIGTERM", () => stop.abort());
await runIngest({
  ...JSON.parse(Deno.args[0]),
  storage: slowStorage,
  signal: stop.signal,
  onBatch: ({ messages, conflicts }) => console.log(JSON.stringify({ atMs: Date.now(), messages, conflicts })),
});
Deno.exit();
