import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { sha256OfNumber } from "../../src/pipelines/number_hash.ts";
import { Random } from "../support/random.ts";

Deno.test("the hash of a number is node:crypto's SHA-256 of its digits, at every length", () => {
  const random = new Random(1);
  const values = random.list(
    5000,
    () => (random.below(2 ** 32) * 2 ** 21 + random.below(2 ** 21)) % 10 ** random.below(17),
  );
  for (const value of [0, Number.MAX_SAFE_INTEGER, -Number.MAX_VALUE, ...values]) {
    assert.equal(sha256OfNumber(value), hash("sha256", String(value)), String(value));
  }
});
