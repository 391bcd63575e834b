/** Documents to rows, by the steps that ingest takes, but with no table. */
import { BatchBuilder } from "../../src/columnar/builder.ts";
import { typeName } from "../../src/columnar/schema.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { toRows } from "../../src/columnar/values.ts";
import { isKind } from "../../src/errors.ts";
import { loadFormat } from "../../src/pipelines/formats.ts";
import { rowFitter } from "../../src/pipelines/typing/fit.ts";
import { Inference } from "../../src/pipelines/typing/inference.ts";
import { cut, feed, utf8 } from "./chunks.ts";

export const textOfBytes = (bytes) => new TextDecoder().decode(bytes);

/** Decodes a file, in chunks of `sizes`, or with `message` a message. Other options are the format's. */
export async function decoded(document, { format = "auto", name = "in", sizes, message, ...options } = {}) {
  const bytes = typeof document === "string" ? utf8(document) : document;
  const result = { records: [], raws: [], rejects: [], rejectedRaws: [] };
  const sink = {
    record: (value, raw) => (result.records.push(value), result.raws.push(raw())),
    reject: (reason, raw) => (result.rejects.push(reason), result.rejectedRaws.push(raw())),
  };
  const loaded = await loadFormat(format, options);
  await loaded.prepare?.([bytes]);
  if (message) loaded.decode(bytes, sink, name);
  else feed(loaded.open(sink, name), cut(bytes, sizes));
  return result;
}

export const typesOf = (fields) => Object.fromEntries(fields.map(({ name, type }) => [name, typeName(type)]));

export function inferred(rows, { schema, ...options } = {}) {
  const inference = new Inference(schema ? parseSchema(schema) : [], options);
  for (const row of rows) inference.observe(row);
  return inference.finish();
}

/** What the builder refuses after `rowFitter` has passed it is thrown, since it would reach users without a hint. */
export function stored(records, { fields, ...options }) {
  const fit = rowFitter(fields, { ...options, unknown: "reject" }), builder = new BatchBuilder(fields), rejects = [];
  for (const record of records) {
    let row;
    try {
      row = fit(record);
    } catch (error) {
      if (!isKind(error, "input")) throw error;
      rejects.push(error.message);
      continue;
    }
    builder.append(row);
  }
  return { rows: toRows(builder.finish()), rejects };
}

/** The types, rows and reasons that a document gives a table which starts with `schema`. */
export async function ingested(document, options = {}) {
  const fields = inferred((await decoded(document, { ...options, exact: true })).records, options);
  const { records, rejects, raws } = await decoded(document, { ...options, fields });
  const result = stored(records, { ...options, fields });
  return { types: typesOf(fields), rows: result.rows, rejects: [...rejects, ...result.rejects], raws, fields };
}

/** For `assert.throws` and `assert.rejects`. */
export const inputError = (message) => ({ kind: "input", message });
