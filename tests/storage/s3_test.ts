import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { ArchivedError } from "../../src/storage/archived.ts";
import { urlOf } from "../../src/storage/s3/address.ts";
import { testWith } from "../support/needs.ts";
import { python } from "../support/python.ts";
import { ACCESS_KEY, accessTo, SECRET_KEY, startS3 } from "../support/s3.ts";
import { countByKind, startProxy } from "../support/s3_proxy.ts";
import { siltError } from "../support/tables.ts";
import { CONTRACT, OBJECT_CONTRACT } from "./contract.ts";

const bytes = (text) => new TextEncoder().encode(text);
const streamed = async (chunks) => await new Blob(await Array.fromAsync(chunks)).bytes();
const paths = (files) => files.map(({ path }) => path).sort();
const SLOW_DOWN = { status: 503, code: "SlowDown" }, DENIED = { status: 403, code: "AccessDenied" };
const ODD_NAMES = ["a b", "a+b", "100%", "%2F", "é😀", "k=v", `<&>"'`, "#?*(!)~", "tab\t\u0001", "back\\slash", "x//y"];

const steps = {
  async "exactly one of many racing creates wins, and the one probe leaves nothing"({ storage, proxy }) {
    const create = (_, i) => proxy.storage(storage.location).create("log/0", bytes(`${i}`));
    const won = await Promise.all(Array.from({ length: 10 }, create));
    assert.equal(won.filter(Boolean).length, 1);
    assert.deepEqual(countByKind(proxy.requests), { CREATE: 12, DELETE: 1 });
    assert.deepEqual(await storage.read("log/0"), bytes(`${won.indexOf(true)}`));
    assert.deepEqual(paths(await storage.walk("")), ["log/0"]);
  },

  async "a paged listing is sorted and flat, and a walk skips folders that it may not enter"({ storage, proxy }) {
    const closed = Array.from({ length: 12 }, (_, i) => `d/out/deep/${i}`);
    for (const path of ["d/", "d/b", "d/a", "d/c", "d/in/", "d/in/x", ...closed, "d/out0", "dd"]) {
      await storage.write(path, bytes(""));
    }
    proxy.options.pageSize = 2;
    assert.deepEqual(await storage.list("d"), ["a", "b", "c", "out0"]);
    assert.deepEqual(await storage.list("d", "a"), ["b", "c", "out0"]);
    assert.deepEqual(await storage.list("missing"), []);
    proxy.requests.splice(0);
    const found = await storage.walk("d", (path) => path !== "d/out");
    assert.deepEqual(paths(found), ["d/a", "d/b", "d/c", "d/in/x", "d/out0"]);
    assert.deepEqual(countByKind(proxy.requests), { LIST: 5 });
  },

  async "odd keys are kept as they are, and signed as botocore signs them"({ proxy }) {
    const keys = { accessKeyId: ACCESS_KEY, secretAccessKey: SECRET_KEY, sessionToken: "dummy/token+=" };
    const storage = proxy.storage("s3://lake/o d+d%20é/", { credentials: () => Promise.resolve(keys) });
    for (const name of ODD_NAMES) await storage.write(name, bytes(name));
    proxy.options.pageSize = 3;
    const files = await storage.walk("");
    assert.deepEqual(paths(files), ODD_NAMES.toSorted());
    assert.deepEqual(await storage.list("", "a b"), ODD_NAMES.filter((name) => name > "a b" && name !== "x//y").sort());
    for (const { path, stamp } of files) {
      assert.deepEqual(await storage.read(path, { start: 0, end: 99 }), bytes(path));
      assert.equal((await storage.stat(path)).stamp, stamp);
    }
    const script = `
import json, re, sys
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
signer = S3SigV4Auth(Credentials(sys.argv[2], sys.argv[3]), "s3", "us-east-1")
for seen in json.loads(sys.argv[1]):
    headers = seen["headers"]
    names = re.search("SignedHeaders=([^,]+)", headers["authorization"])[1].split(";")
    request = AWSRequest(seen["method"], "http://" + headers["host"] + seen["url"], {n: headers[n] for n in names})
    request.context["timestamp"] = headers["x-amz-date"]
    print(signer.signature(signer.string_to_sign(request, signer.canonical_request(request)), request))
`;
    const expected = await python(script, JSON.stringify(proxy.requests), ACCESS_KEY, SECRET_KEY);
    assert.deepEqual(
      proxy.requests.map(({ headers }) => headers.authorization.slice(-64)),
      expected.trim().split("\n"),
    );
  },

  async "a plus in a listing is a space, as AWS writes it"({ proxy }) {
    const object = "<Key>a+b%2Bc</Key><Size>1</Size><ETag>e</ETag><LastModified>2024-01-01T00:00:00Z</LastModified>";
    const body = `<ListBucketResult><EncodingType>url</EncodingType><Contents>${object}</Contents></ListBucketResult>`;
    proxy.inject("LIST", { status: 200, body: body.slice(0, -9) }, { status: 200, body });
    assert.deepEqual(await proxy.storage("s3://lake").list(""), ["a b+c"]);
  },

  async "a store that ignores a range gives the same bytes"({ storage, proxy }) {
    await storage.write("a", bytes("0123456789"));
    proxy.options.fault = () => ({ ignore: ["range"] });
    assert.deepEqual(await storage.read("a", { start: 3, end: 6 }), bytes("345"));
  },

  async "a location is told to be an object or a folder, also under a policy for its contents only"(
    { storage, proxy },
  ) {
    const statOf = (path) => proxy.storage(`${storage.location}/${path}`).stat("");
    for (const [path, text] of [["one", "1"], ["dir", ""], ["dir/a", "1"], ["in/a", "1"]]) {
      await storage.write(path, bytes(text));
    }
    assert.equal((await statOf("one")).sizeBytes, 1);
    assert.deepEqual([await statOf("dir"), await statOf("in")], [null, null]);
    proxy.options.fault = ({ key, kind }) => (key.endsWith("/in") || key.endsWith("/one") && kind !== "LIST") && DENIED;
    assert.equal(await statOf("in"), null);
    await assert.rejects(statOf("one"), siltError("refused", /one: .*AccessDenied/));
  },

  async "throttling, server errors and a 409 are retried, within a bound"({ storage, proxy }) {
    await storage.write("first", bytes(""));
    proxy.inject("CREATE", { status: 409, code: "ConditionalRequestConflict" }, SLOW_DOWN, { status: 500 });
    assert.equal(await storage.create("a", bytes("ours")), true);
    proxy.inject("CREATE", { status: 409, code: "ConditionalRequestConflict" });
    assert.equal(await storage.create("a", bytes("late")), false);
    proxy.inject("GET", { status: 429 }, { status: 400, code: "RequestTimeout" }, { status: 502, body: "<html>" });
    assert.deepEqual(await storage.read("a"), bytes("ours"));
    proxy.options.fault = () => SLOW_DOWN;
    proxy.requests.splice(0);
    await assert.rejects(storage.read("a"), siltError("unavailable", /^cannot read s3:\/\/lake\/.*503 SlowDown/));
    assert.equal(proxy.requests.length, 7);
  },

  async "a store that ignores the condition is not written to"({ storage, proxy }) {
    proxy.options.fault = () => ({ ignore: ["if-none-match"] });
    await assert.rejects(storage.write("a", bytes("")), siltError("unsupported", /ignores If-None-Match/));
    await assert.rejects(storage.create("a", bytes("")), siltError("unsupported", /ignores If-None-Match/));
    assert.deepEqual(await storage.walk(""), []);
  },

  async "a missing bucket is an error for every operation, never emptiness"({ proxy }) {
    const storage = proxy.storage("s3://absent/table");
    for (const name of ["read", "stat", "list", "walk", "delete", "write", "create"]) {
      const done = storage[name]("a", ...["write", "create"].includes(name) ? [bytes("")] : []);
      await assert.rejects(done, siltError("usage", /s3:\/\/absent.*bucket does not exist/), name);
    }
    await assert.rejects(storage.stat(""), siltError("usage", /bucket does not exist/));
  },

  async "a refusal is one line with its reason and no secret, and is not retried"({ storage, proxy }) {
    const keys = { accessKeyId: ACCESS_KEY, secretAccessKey: SECRET_KEY, sessionToken: "dummy-token" };
    const holder = proxy.storage(storage.location, { credentials: () => Promise.resolve(keys) });
    const body = `<Error><Code>ExpiredToken</Code><Message>dummy-token\n${SECRET_KEY}</Message></Error>`;
    proxy.inject("GET", DENIED);
    await assert.rejects(holder.read("a"), siltError("refused", /403 AccessDenied/));
    assert.equal(proxy.requests.length, 1);
    proxy.options.fault = () => ({ status: 400, body });
    await assert.rejects(holder.stat("a"), siltError("refused", /ExpiredToken: \*\*\* \*\*\*\)$/));
    keys.sessionToken = "dummy\ntoken";
    await assert.rejects(holder.read("a"), siltError("usage", /^(?!.*dummy).*line break.*$/));
  },

  async "an archived object is listed, and reading it says that it must be restored"({ proxy }) {
    const headers = { "x-amz-storage-class": "GLACIER" };
    await (await fetch(`${proxy.endpoint}/lake/cold/a.json`, { method: "PUT", body: "{}", headers })).text();
    const storage = proxy.storage("s3://lake/cold");
    assert.equal((await storage.walk(""))[0].stamp, (await storage.stat("a.json")).stamp);
    for (const read of [() => storage.read("a.json"), () => streamed(storage.stream("a.json"))]) {
      await assert.rejects(read, ArchivedError);
      await assert.rejects(read, siltError("refused", /s3:\/\/lake\/cold\/a.json: the object is archived/));
    }
  },

  async "every upload has a checksum, which a bucket with Object Lock demands"({ storage, proxy }) {
    await storage.write("a", bytes("1"));
    proxy.requests.splice(0);
    proxy.inject("PUT", { status: 400, code: "BadDigest" });
    await storage.write("a", bytes("2"));
    await storage.create("b", bytes("2"));
    const md5 = createHash("md5").update("2").digest("base64");
    assert.deepEqual(proxy.requests.map(({ headers }) => headers["content-md5"]), [md5, md5, md5]);
  },

  async "a thousand files go in one request, and singly if the store cannot do that"({ storage, proxy }) {
    const names = ["a", "<b&c>", " d "];
    const partly = { status: 200, body: "<DeleteResult><Error><Code>InternalError</Code></Error></DeleteResult>" };
    for (const [fault, singly] of [[{}, 1], [{ status: 501 }, 3], [{ status: 405 }, 3], [partly, 3]]) {
      for (const name of [...names, " d"]) await storage.write(name, bytes("1"));
      proxy.inject("POST", SLOW_DOWN, fault);
      proxy.requests.splice(0);
      await storage.deleteMany(names);
      assert.deepEqual(countByKind(proxy.requests), { POST: 2, DELETE: singly });
      assert.deepEqual(await storage.list(""), [" d"]);
    }
    proxy.requests.splice(0);
    await storage.deleteMany(Array.from({ length: 1001 }, (_, i) => `${i}`));
    assert.deepEqual(countByKind(proxy.requests), { POST: 2 });
    proxy.inject("POST", partly);
    proxy.inject("DELETE", DENIED);
    await assert.rejects(storage.deleteMany(["a"]), siltError("refused", /^cannot delete s3:.*\/a: .*AccessDenied/));
  },

  async "Hadoop's s3a is the same place"({ storage, proxy }) {
    await storage.write("a", bytes("1"));
    const same = proxy.storage(storage.location.replace("s3:", "s3a:"));
    assert.deepEqual([same.location, await same.list("")], [storage.location, ["a"]]);
  },

  async "the region that the store names is used from then on"({ storage, proxy }) {
    await storage.write("a", bytes("1"));
    const body = "<Error><Code>AuthorizationHeaderMalformed</Code><Region>eu-west-1</Region></Error>";
    for (const fault of [{ status: 301, headers: { "x-amz-bucket-region": "eu-west-1" } }, { status: 400, body }]) {
      proxy.options.fault = ({ headers }) => !headers.authorization.includes("/eu-west-1/") && fault;
      const lost = proxy.storage(storage.location);
      assert.equal((await lost.stat("a")).sizeBytes, 1);
      proxy.requests.splice(0);
      await lost.read("a");
      assert.equal(proxy.requests.length, 1);
    }
  },
};

testWith(["python"], "storage on S3", async (t) => {
  await using s3 = await startS3();
  for (const [index, [name, step]] of Object.entries({ ...CONTRACT, ...OBJECT_CONTRACT, ...steps }).entries()) {
    await t.step(name, async () => {
      await using proxy = await startProxy(s3);
      await step({ proxy, storage: proxy.storage(`s3://lake/${index}/table`) });
    });
  }
});

Deno.test("a store whose clock differs gets requests signed by its own time from then on", async () => {
  for (const skewMs of [20 * 60_000, -36e5]) {
    const fault = ({ headers }) => {
      const signedMs = Date.parse(headers["x-amz-date"].replace(/(....)(..)(..T..)(..)/, "$1-$2-$3:$4:"));
      const date = new Date(Date.now() + skewMs).toUTCString();
      const isSkewed = Math.abs(signedMs - Date.parse(date)) > 15 * 60_000;
      return {
        ...isSkewed ? { status: 403, code: "RequestTimeTooSkewed" } : { status: 200, body: "1" },
        headers: { date },
      };
    };
    await using proxy = await startProxy({ endpoint: "" }, { fault });
    const storage = proxy.storage("s3://lake/table");
    assert.deepEqual(await Promise.all([storage.read("a"), storage.read("b")]), [bytes("1"), bytes("1")]);
    proxy.requests.splice(0);
    await storage.read("a");
    assert.equal(proxy.requests.length, 1);
  }
});

Deno.test("a wrong S3 location or key is refused before any request", async () => {
  await using proxy = await startProxy({ endpoint: "" }, { fault: () => DENIED });
  for (const location of ["s3://", "s3:///a", "s3://id:hidden@lake/a", "s3://id:hidden/x@lake", "s3://host:9000/a"]) {
    assert.throws(() => proxy.storage(location), siltError("usage", /^(?!.*hidden).*s3:\/\/BUCKET\/PREFIX/));
  }
  await assert.rejects(proxy.storage("s3://lake/").write("a", bytes("")), siltError("usage", /give a prefix/));
  await assert.rejects(proxy.storage("s3://lake/a").read("../../b"), siltError("usage", /"\.\."/));
  await assert.rejects(proxy.storage("s3://lake/a").read("é".repeat(512)), siltError("usage", /1024 bytes/));
  assert.deepEqual(proxy.requests, []);
});

Deno.test("a store that has gone away is named", async () => {
  const proxy = await startProxy({ endpoint: "" });
  await proxy.close();
  const message = /^cannot read s3:\/\/lake\/a\/b: the connection to http:\/\/127.0.0.1:\d+ failed: .*refused$/;
  await assert.rejects(accessTo(proxy.endpoint).storage("s3://lake/a").read("b"), siltError("unavailable", message));
});

Deno.test("on AWS a bucket is a host, unless its name has dots", () => {
  assert.equal(urlOf("lake", { region: "eu-west-1", key: "a b" }), "https://lake.s3.eu-west-1.amazonaws.com/a%20b");
  assert.equal(
    urlOf("my.lake", { region: "cn-north-1", key: "a" }),
    "https://s3.cn-north-1.amazonaws.com.cn/my.lake/a",
  );
});
