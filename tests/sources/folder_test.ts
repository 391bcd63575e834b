import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { dirname, join } from "node:path";
import { sleep } from "../../src/async.ts";
import { openFolderSource } from "../../src/sources/folder/source.ts";
import { MemoryStorage } from "../../src/storage/memory.ts";
import { utf8 } from "../support/chunks.ts";

const HOUR_MS = 3_600_000;

const textOf = async (content) => Buffer.concat(await Array.fromAsync(content.open())).toString();

/** A landing folder, with the positions that a table would keep. */
function landing(files = {}) {
  const root = Deno.realPathSync(Deno.makeTempDirSync());
  const folder = {
    root,
    positions: new Map(),
    warnings: [],
    put(path, text, ageMs = HOUR_MS) {
      const time = new Date(Date.now() - ageMs);
      Deno.mkdirSync(dirname(join(root, path)), { recursive: true });
      Deno.writeTextFileSync(join(root, path), text);
      Deno.utimeSync(join(root, path), time, time);
    },
    open: ({ location = root, ...options } = {}) =>
      openFolderSource(location, {
        bounded: true,
        changedFiles: "take",
        settleMs: 20,
        warn: (line) => folder.warnings.push(line),
        ...options,
      }),
    /** Commits one batch, and gives its `path=text` entries. */
    async take(source) {
      const batch = await source.read(folder.positions);
      if (batch === null) return null;
      for (const [name, position] of batch.positions) folder.positions.set(name, position);
      return await Promise.all(batch.messages.map(async ({ source, value }) => `${source}=${await textOf(value)}`));
    },
    [Symbol.dispose]: () => Deno.removeSync(root, { recursive: true }),
  };
  for (const [path, text] of Object.entries(files)) folder.put(path, text);
  return folder;
}

Deno.test("files come once, in code point order, without hidden, temporary, companion or excluded ones", async () => {
  const wanted = ["B.xml", "a.xml", "a/z.xml", "b.xml", "\uff5e.xml", "😀.xml"];
  const others = [
    ".a",
    "_SUCCESS",
    "_d/a",
    "a/.git/a",
    "a.TMP",
    "a.part",
    "a~",
    "a.md5",
    "a_stats.html",
    "README.txt",
    "README.md",
    "LICENSE",
    "a.sha256",
  ];
  using folder = landing(Object.fromEntries([...wanted, ...others, "table/a"].reverse().map((path) => [path, "x"])));
  const source = await folder.open({ exclude: [join(folder.root, "table/")] });
  assert.deepEqual(await folder.take(source), wanted.map((path) => `${path}=x`));
  assert.equal(await folder.take(source), null);
  assert.equal(await folder.take(await folder.open({ exclude: [join(folder.root, "table")] })), null);
});

Deno.test("a position is the first 53 bits of the content's SHA-256, and a negative one means unread", async () => {
  using folder = landing({ "d/_a": "abc" });
  const source = await folder.open({ location: join(folder.root, "d/_a"), changedFiles: "warn" });
  const batch = await source.read(new Map([["file:_a", -1]]));
  assert.deepEqual(batch.positions, new Map([["file:_a", Number(0xba7816bf8f01cfean >> 11n)]]));
  assert.equal(batch.messages[0].value.location, join(folder.root, "d/_a"));
});

Deno.test("a missing path is named", async () => {
  using folder = landing();
  const location = join(folder.root, "typo");
  await assert.rejects(folder.open({ location }), { kind: "not-found", message: /typo: no such file or folder/ });
});

Deno.test("a batch is bounded in files and bytes, and is given again until it is committed", async () => {
  using folder = landing({ a: "1", b: "2", c: "3", d: "too large", e: "5" });
  const source = await folder.open({ maxFilesPerTrigger: 2, maxBytesPerTrigger: 5 });
  const { taken, remaining } = await source.read(folder.positions);
  assert.deepEqual({ taken, remaining }, { taken: 2, remaining: 11 });
  for (const batch of [["a=1", "b=2"], ["c=3"], ["d=too large"], ["e=5"], null]) {
    assert.deepEqual(await folder.take(source), batch);
  }
});

Deno.test("only the files of the batch are hashed, and an idle poll reads nothing", async () => {
  using folder = landing();
  const storage = new MemoryStorage();
  for (const path of ["a", "b"]) await storage.write(path, utf8(path));
  const streamed = [];
  const stream = storage.stream.bind(storage);
  storage.stream = (path) => (streamed.push(path), stream(path));
  const source = await folder.open({ storage, bounded: false, settleMs: 0, maxFilesPerTrigger: 1 });
  await source.read(folder.positions);
  assert.deepEqual(streamed, ["a"]);
  assert.deepEqual([await folder.take(source), await folder.take(source)], [["a=a"], ["b=b"]]);
  streamed.length = 0;
  assert.deepEqual([await folder.take(source), streamed], [null, []]);
});

Deno.test("a bounded source leaves files that come after it opens, and an unbounded one takes them", async () => {
  using folder = landing({ b: "1", gone: "2" });
  const [bounded, unbounded] = [await folder.open(), await folder.open({ bounded: false })];
  folder.put("a", "3");
  Deno.removeSync(join(folder.root, "gone"));
  assert.deepEqual([await folder.take(bounded), await folder.take(bounded)], [["b=1"], null]);
  assert.deepEqual(await folder.take(unbounded), ["a=3"]);
});

Deno.test("new content under a known name is taken again, and a touched file is not", async () => {
  using folder = landing({ a: "old", b: "same" });
  await folder.take(await folder.open());
  folder.put("a", "new");
  folder.put("b", "same", 60_000);
  assert.deepEqual(await folder.take(await folder.open()), ["a=new"]);
});

Deno.test("an appending pipeline is warned once for each new content, and goes on", async () => {
  using folder = landing({ a: "old" });
  const source = await folder.open({ changedFiles: "warn", bounded: false, settleMs: 0 });
  await folder.take(source);
  for (const [index, text] of ["newer", "newest"].entries()) {
    folder.put("a", text);
    folder.put(text, "x");
    assert.deepEqual([await folder.take(source), await folder.take(source)], [[`${text}=x`], null]);
    assert.equal(folder.warnings.length, index + 1);
  }
  assert.equal(await folder.take(await folder.open({ changedFiles: "warn" })), null);
  assert.match(folder.warnings[2], /^"a" has changed .* new name .* --replay-from earliest/);
});

Deno.test("an empty file gets no position, so its later content is taken", async () => {
  using folder = landing({ a: "", b: "2" });
  assert.deepEqual(await folder.take(await folder.open({ changedFiles: "warn" })), ["b=2"]);
  assert.deepEqual(folder.warnings, ['"a" is empty: it will be taken once it has content']);
  folder.put("a", "1");
  assert.deepEqual(await folder.take(await folder.open({ changedFiles: "warn" })), ["a=1"]);
});

Deno.test("later names wait behind a fresh file, and an abort ends a bounded wait", async () => {
  using folder = landing({ a: "1", c: "3" });
  folder.put("b", "2", 0);
  const source = await folder.open({ bounded: false, settleMs: 60_000 });
  assert.deepEqual([await folder.take(source), await folder.take(source)], [["a=1"], null]);
  const bounded = await folder.open({ settleMs: 60_000 });
  assert.equal(await bounded.read(folder.positions, AbortSignal.timeout(30)), null);
});

Deno.test("a file dated in the future is taken once it has been seen not to change", async () => {
  using folder = landing();
  folder.put("a", "1", -HOUR_MS);
  assert.deepEqual(await folder.take(await folder.open()), ["a=1"]);
});

Deno.test("a file that is seen to grow is waited for, however old its time", async () => {
  using folder = landing({ a: "1" });
  const source = await folder.open({ bounded: false, settleMs: 60_000 });
  assert.equal((await source.read(folder.positions)).taken, 1);
  folder.put("a", "12");
  assert.equal(await source.read(folder.positions), null);
});

if (Deno.build.os === "linux") {
  Deno.test("a stalled writer is waited for, then left behind with later files, and a reader is not", async () => {
    using folder = landing({ a: "1", b: "half", c: "3" });
    using _reader = Deno.openSync(join(folder.root, "a"));
    const writer = Deno.openSync(join(folder.root, "b"), { append: true });
    const source = await folder.open();
    assert.deepEqual(await folder.take(source), ["a=1"]);
    assert.equal(await folder.take(source), null);
    assert.match(folder.warnings[0], /^"b" is still being written/);
    assert.deepEqual(source.leftBehind().map(({ name }) => name), [join(folder.root, "b"), join(folder.root, "c")]);

    const rest = folder.take(await folder.open({ settleMs: 1000 }));
    await sleep(100);
    writer.writeSync(utf8(" and half"));
    writer.close();
    assert.deepEqual(await rest, ["b=half and half", "c=3"]);
  });
}

Deno.test("content that changes or goes after it was fingerprinted is a conflict", async () => {
  using folder = landing({ changed: "1", during: "2", gone: "3", touched: "4" });
  const { messages } = await (await folder.open()).read(folder.positions);
  const [changed, during, gone, touched] = messages.map((message) => message.value);
  folder.put("changed", "11");
  folder.put("touched", "4", 60_000);
  Deno.removeSync(gone.location);
  await assert.rejects(textOf(changed), { kind: "conflict" });
  await assert.rejects(textOf(gone), { kind: "conflict" });
  await assert.rejects(async () => {
    for await (const _ of during.open()) folder.put("during", "22");
  }, { kind: "conflict" });
  assert.equal(await textOf(touched), "4");
});

Deno.test("the data files of a Delta table inside the folder are not input", async () => {
  const table = { "t/_delta_log/0.json": "log", "t/p=1/a.parquet": "rows", "t/b.csv": "b" };
  using folder = landing({ ...table, "tt/c.parquet": "c" });
  assert.deepEqual(await folder.take(await folder.open()), ["t/b.csv=b", "tt/c.parquet=c"]);
});

Deno.test("a topic's address without kafka:// is told its form", async () => {
  using folder = landing();
  await assert.rejects(folder.open({ location: "broker:9092/t" }), /a topic is kafka:\/\/broker:9092\/t$/);
});
