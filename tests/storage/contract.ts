/**
 * What every `Storage` must do, as named checks. storage_test.ts runs them in memory and on disk, s3_test.ts on moto,
 * and tests/slow/stores_suite.ts on S3Proxy, Azurite and fake-gcs-server.
 */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { gzipSync } from "node:zlib";
import { claimNextVersion } from "../../src/log/commit.ts";
import { DeltaLog } from "../../src/log/delta_log.ts";
import { defineTable } from "../../src/log/snapshot.ts";
import { ObjectStorage } from "../../src/storage/object/storage.ts";
import { countByKind } from "../support/store_proxy.ts";
import { siltError } from "../support/tables.ts";

const bytes = (text) => new TextEncoder().encode(text);
const streamed = async (chunks) => await new Blob(await Array.fromAsync(chunks)).bytes();
const paths = (files) => files.map(({ path }) => path).sort();
const large = new Uint8Array(randomBytes(4 << 20));
/** `deepEqual` would take many minutes to describe a difference between megabytes. */
const assertSameBytes = (actual, expected) =>
  assert.ok(
    Buffer.compare(actual, expected) === 0,
    `${actual.length} bytes differ from the ${expected.length} expected`,
  );
const ODD_NAMES = ["a b", "a+b", "100%", "%2F", "é😀", "k=v", `<&>"'`, "#?*(!)~", "a;b,c:d"];

/** Each is given an empty `storage`. */
export const CONTRACT = {
  async "a file is read whole, in a range or as a stream, until it is deleted"({ storage }) {
    const path = "a=%2F é/#1?";
    await storage.write(path, bytes("old"));
    const before = await storage.stat(path);
    await storage.write(path, bytes("new"));
    assert.notEqual((await storage.stat(path)).stamp, before.stamp);
    assert.deepEqual(await storage.read(path), bytes("new"));
    for (const [start, end, text] of [[1, 2 ** 50, "ew"], [0, 1, "n"], [1, 1, ""], [7, 9, ""]]) {
      assert.deepEqual(await storage.read(path, { start, end }), bytes(text));
    }
    for (const content of [large, large.subarray(5, 9), bytes("")]) {
      await storage.write("other", content);
      assertSameBytes(await streamed(storage.stream("other")), content);
      assertSameBytes(await storage.read("other"), content);
    }
    await storage.delete(path);
    await storage.delete(path);
    assert.equal(await storage.stat(path), null);
    await assert.rejects(storage.read(path), siltError("not-found", /#1\?/));
    await assert.rejects(streamed(storage.stream(path)), siltError("not-found"));
  },

  async "exactly one of many racing creates wins, and leaves nothing else"({ storage }) {
    const won = await Promise.all(Array.from({ length: 10 }, (_, i) => storage.create("log/0", bytes(`${i}`))));
    assert.equal(won.filter(Boolean).length, 1);
    assert.deepEqual(await storage.read("log/0"), bytes(`${won.indexOf(true)}`));
    assert.deepEqual(await storage.list("log"), ["0"]);
    assert.deepEqual(paths(await storage.walk("")), ["log/0"]);
  },

  async "a listing is sorted and flat, and a walk enters only the folders that it may"({ storage }) {
    for (const path of ["d/b", "d/a", "d/c", "d/in/x", "d/out/deep/y", "dd"]) await storage.write(path, bytes(""));
    assert.deepEqual(await storage.list("d", "a"), ["b", "c"]);
    assert.deepEqual(await storage.list("missing"), []);
    assert.deepEqual(paths(await storage.walk("d", (path) => path !== "d/out")), ["d/a", "d/b", "d/c", "d/in/x"]);
  },

  async "odd names are kept as they are, and a walk and a stat agree on their stamps"({ storage }) {
    for (const name of ODD_NAMES) await storage.write(`${name}/${name}`, bytes(name));
    const files = await storage.walk("");
    assert.deepEqual(paths(files), ODD_NAMES.map((name) => `${name}/${name}`).sort());
    for (const { path, stamp, sizeBytes, modifiedMs } of files) {
      const [name] = path.split("/");
      assert.deepEqual([await storage.read(path), sizeBytes], [bytes(name), bytes(name).length]);
      assert.deepEqual(await storage.list(name), [name]);
      assert.equal((await storage.stat(path)).stamp, stamp);
      assert.ok(Math.abs(Date.now() - modifiedMs) < 600_000);
    }
  },
};

/** For the object stores. Each is also given the `proxy` through which `storage` reaches the bucket `lake`. */
export const OBJECT_CONTRACT = {
  async "listings go on through their pages, with no request for an object"({ storage, proxy }) {
    const closed = Array.from({ length: 6 }, (_, i) => `d/out/deep/${i}`);
    for (const path of ["d/b", "d/a", "d/c", "d/in/x", ...closed, "d/out0", "d/z", "dd"]) {
      await storage.write(path, bytes("1"));
    }
    const bucket = proxy.bucket("lake"), listPage = bucket.listPage.bind(bucket);
    bucket.listPage = (prefix, options) => listPage(prefix, { ...options, maxKeys: 2 });
    const paged = new ObjectStorage(bucket, storage.location.split("lake/")[1]);
    proxy.requests.splice(0);
    assert.equal((await paged.walk("")).length, 13);
    assert.deepEqual(countByKind(proxy.requests), { LIST: 7 });
    assert.deepEqual(await paged.list("d", "a"), ["b", "c", "out0", "z"]);
    const found = await paged.walk("d", (path) => path !== "d/out");
    assert.deepEqual(paths(found), ["d/a", "d/b", "d/c", "d/in/x", "d/out0", "d/z"]);
  },

  async "many files are deleted at once, missing ones too, and no others"({ storage }) {
    for (const name of [...ODD_NAMES, "a", "kept"]) await storage.write(name, bytes("1"));
    await storage.deleteMany([...ODD_NAMES, "missing"]);
    assert.deepEqual(await storage.list(""), ["a", "kept"]);
  },

  async "every operation outlasts throttling and a lost reply, within a bound"({ storage, proxy }) {
    await storage.write("first", bytes("1"));
    const troubled = (operation) => {
      proxy.inject(() => true, { status: 429 }, { status: 503 }, { status: 500 }, { status: 408 }, { loseReply: true });
      return operation();
    };
    await troubled(() => storage.write("a", bytes("ours")));
    assert.equal(await troubled(() => storage.create("a", bytes("late"))), false);
    assert.deepEqual(await troubled(() => storage.read("a")), bytes("ours"));
    assert.deepEqual(await troubled(() => streamed(storage.stream("a"))), bytes("ours"));
    assert.equal((await troubled(() => storage.stat("a"))).sizeBytes, 4);
    await troubled(() => storage.delete("a"));
    await troubled(() => storage.deleteMany(["first"]));
    assert.deepEqual(await troubled(() => storage.walk("")), []);
    proxy.options.fault = () => ({ status: 503 });
    proxy.requests.splice(0);
    await assert.rejects(storage.read("a"), siltError("unavailable", /^cannot read \w+:\/\/lake\/.*503/));
    assert.equal(proxy.requests.length, 7);
  },

  async "an object stored with gzip encoding is read as it is listed"({ storage, proxy }) {
    const packed = new Uint8Array(gzipSync("text ".repeat(100)));
    await proxy.putGzipEncoded(`${storage.location.split("lake/")[1]}/packed`, packed);
    assert.equal((await storage.stat("packed")).sizeBytes, packed.length);
    assert.deepEqual(await streamed(storage.stream("packed")), packed);
    assert.deepEqual(await storage.read("packed"), packed);
    assert.deepEqual(await storage.read("packed", { start: 2, end: 9 }), packed.subarray(2, 9));
  },

  async "a bucket that does not exist is an error, never emptiness"({ proxy }) {
    const storage = proxy.storage(`${proxy.scheme}://absent/table`);
    const missing = siltError("usage", /:\/\/absent.*(bucket|container) does not exist/);
    for (const name of ["stat", "list", "walk"]) await assert.rejects(storage[name]("a"), missing, name);
    await assert.rejects(storage.create("a", bytes("1")), missing);
  },

  async "a commit whose reply was lost lands once, and is known to have"({ storage, proxy }) {
    const log = new DeltaLog(storage), reads = { files: new Set(), wouldRead: () => false };
    const metaData = {
      id: "id",
      schemaString: '{"type":"struct","fields":[]}',
      partitionColumns: [],
      configuration: {},
    };
    const actions = [{ protocol: { minReaderVersion: 1, minWriterVersion: 2 } }, { metaData }];
    const definition = defineTable(actions[0].protocol, metaData, storage.location);
    let base = null;
    for (const version of [0, 1]) {
      proxy.inject(({ kind, key }) => kind === "CREATE" && key.endsWith(".json"), { loseReply: true });
      base =
        (await claimNextVersion(log, { base, definition, info: {}, actions: base ? [] : actions, reads })).committed;
      assert.equal(base.version, version);
    }
    assert.equal(countByKind(proxy.requests.filter(({ key }) => key.endsWith(".json"))).CREATE, 4);
    assert.equal((await storage.list("_delta_log")).length, 2);
  },

  async "a read that is cut or stalls is finished, and a stream goes on where it was"({ storage, proxy }) {
    await storage.write("large", large);
    const impatient = proxy.storage(storage.location, { timeoutMs: 1500 });
    proxy.inject("GET", { stall: true }, { cutAfterBytes: 9 });
    assert.deepEqual(await impatient.read("large", { start: 3, end: 99 }), large.subarray(3, 99));
    proxy.inject("GET", { cutAfterBytes: 3 << 19 }, { cutAfterBytes: 3 << 19, stall: true });
    assertSameBytes(await streamed(impatient.stream("large")), large);
    assert.match(proxy.requests.at(-1).headers.range, /^bytes=[1-9]\d{6}-$/);
    proxy.options.fault = () => ({ stall: true });
    const hasty = proxy.storage(storage.location, { timeoutMs: 20 });
    await assert.rejects(hasty.stat("large"), siltError("unavailable", /was silent/));
  },

  async "a resumed reply that stops short of the object's end is not taken for the end"({ storage, proxy }) {
    await storage.write("large", large);
    proxy.inject("GET", { cutAfterBytes: 3 << 19 }, { shortenToBytes: 9 });
    assertSameBytes(await streamed(storage.stream("large")), large);
  },

  async "a resumed stream never mixes two versions of an object"({ storage, proxy }) {
    // The second try also stands for a store that ignores the condition, where no signature covers it.
    for (const ignore of proxy.checksSignatures ? [[]] : [[], ["if-match"]]) {
      await storage.write("large", large);
      proxy.inject("GET", { cutAfterBytes: 3 << 19 }, { ignore });
      const chunks = storage.stream("large");
      await chunks.next();
      await storage.write("large", large.toReversed());
      await assert.rejects(streamed(chunks), siltError("conflict", /replaced/));
    }
  },
};
