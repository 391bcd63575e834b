/** Between a record's key fields and the key of its Kafka message. */
import { SiltError } from "../errors.ts";
import { addJsonText } from "../formats/json/parse.ts";
import { readExactNumber, readValue } from "../formats/tape/read_value.ts";
import { ABSENT, Tape } from "../formats/tape/tape.ts";
import { isStruct, jsonOf, quoted, textOf } from "../formats/values.ts";
import { withLogicalTypes } from "./connect_schema.ts";
import { cachedByName, nameIn } from "./typing/names.ts";

const encoder = new TextEncoder();
const tape = new Tape();
const finderOf = cachedByName(nameIn);

/** The text of one field, or a JSON object of several. Null if one of them is missing or null. */
export function messageKey(record: unknown, fields: readonly string[]): Uint8Array | null {
  const key = pickFields(record, fields);
  return key && encoder.encode(fields.length === 1 ? textOf(key[fields[0]]) : jsonOf(key));
}

/** The key columns that a tombstone's key stands for. Their values are yet to be cast to the columns' types. */
export function keyRow(keyText: string, key: readonly string[]): Record<string, unknown> {
  const object = parseObject(keyText);
  // Kafka Connect's JSON converter may wrap the key as { schema, payload }.
  const payload = object && "payload" in object ? withLogicalTypes(object.payload, object.schema) : undefined;
  const row = pickFields(object, key) ?? pickFields(payload, key);
  if (row) return row;
  if (key.length === 1) {
    if (object === undefined) return { [key[0]]: keyText };
    if (payload !== undefined && payload !== null && !isStruct(payload)) return { [key[0]]: payload };
  }
  const names = key.map((name) => quoted(name)).join(", ");
  throw new SiltError("input", `the tombstone's key ${quoted(keyText)} is not a JSON object with a value for ${names}`);
}

function pickFields(record: unknown, fields: readonly string[]): Record<string, unknown> | null {
  if (!isStruct(record) || fields.length === 0) return null;
  const entries = fields.map((field) => {
    const name = finderOf(field)(record);
    return [field, name === undefined ? null : record[name] ?? null] as const;
  });
  return entries.some(([, value]) => value === null) ? null : Object.fromEntries(entries);
}

function parseObject(text: string): Record<string, unknown> | undefined {
  if (!text.trimStart().startsWith("{")) return undefined;
  tape.clear();
  const token = addJsonText(tape, text);
  return token === ABSENT ? undefined : readValue(tape, token, readExactNumber) as Record<string, unknown>;
}
