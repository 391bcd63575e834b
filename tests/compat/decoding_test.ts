import assert from "node:assert/strict";
import * as silt from "../../mod.ts";
import { digestTables } from "./clean_input.ts";

/** What `digestTables` gives for the `mod.ts` of release 060100f. */
const RELEASED = [
  "0 f95b823c5afe",
  "0 d30b8dd4c250",
  "0 e69baa4131dc",
  "0 25b89a45d6c5",
  "0 a9511694f0c2",
  "0 3fe0f355fe0f",
  "0 0e45baed5cb9",
  "0 8c10415a97cc",
  "0 d8b66180b25c",
  "0 7a8e97529feb",
  "0 83a00b9aa599",
  "0 a64cbac1401d",
];

Deno.test("clean JSON and CSV give the columns, types and values that release 060100f gave", async () => {
  assert.deepEqual(await digestTables(silt), RELEASED);
});
