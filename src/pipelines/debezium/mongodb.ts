/**
 * MongoDB's documents, which Debezium sends as text in Extended JSON. There a value of a type that JSON lacks is an
 * object such as `{"$oid": "..."}`. A name that starts with `$` makes no good column, so each becomes a plain value.
 *
 * https://www.mongodb.com/docs/manual/reference/mongodb-extended-json-v1/
 */
import { SiltError } from "../../errors.ts";
import { addJsonText } from "../../formats/json/parse.ts";
import { readExactNumber, readPlainNumber, readValue } from "../../formats/tape/read_value.ts";
import { ABSENT, Kind, type Tape } from "../../formats/tape/tape.ts";
import { ValueWriter } from "../../formats/tape/write_value.ts";
import { isStruct, NumberText, quoted } from "../../formats/values.ts";
import { decodeBase64 } from "../connect_schema.ts";

/** Returns the document's token. */
export function addDocument(tape: Tape, text: string): number {
  const token = addJsonText(tape, text);
  if (tape.kindOf(token) !== Kind.Object) throw new SiltError("input", `the document ${quoted(text)} is not JSON`);
  if (!text.includes('"$')) return token;
  const document = toPlainValue(readValue(tape, token, readExactNumber));
  if (!isStruct(document)) throw new SiltError("input", `${quoted(text)} is a value, not a document`);
  return new ValueWriter(tape).write(document);
}

/** A delete names its document only in the message key, as `{"id": TEXT}`. Gives `{ _id }`, or `ABSENT` for other keys. */
export function addDeletedId(tape: Tape, messageKey: string): number {
  const key = addJsonText(tape, messageKey);
  const id = readValue(tape, tape.memberOf(tape.memberOf(key, "payload") || key, "id"));
  if (typeof id !== "string" || addJsonText(tape, id) === ABSENT) return ABSENT;
  return addDocument(tape, `{"_id":${id}}`);
}

function toPlainValue(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(toPlainValue);
  if (!isStruct(value)) return value;
  const entries = Object.entries(value);
  const plain = entries[0]?.[0].startsWith("$") ? unwrap(value) : undefined;
  return plain === undefined ? Object.fromEntries(entries.map(([name, each]) => [name, toPlainValue(each)])) : plain;
}

/** Undefined for a wrapper of another kind, which stays a struct. */
function unwrap(wrapper: Record<string, unknown>): unknown {
  const { $oid, $symbol, $numberDecimal, $numberLong, $numberInt, $numberDouble, $date, $binary } = wrapper;
  // Each decimal has a scale of its own, so no decimal column would hold them all.
  const text = $oid ?? $symbol ?? $numberDecimal;
  if (typeof text === "string") return text;
  const number = $numberLong ?? $numberInt ?? $numberDouble;
  if (typeof number === "string") {
    if (/^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i.test(number)) return new NumberText(number);
    return /^(NaN|-?Infinity)$/.test(number) ? Number(number) : undefined;
  }
  if ($binary !== undefined) return decodeBase64(isStruct($binary) ? $binary.base64 : $binary);
  if (wrapper.$undefined === true) return null;
  return $date === undefined ? undefined : readDate(toPlainValue($date));
}

function readDate(value: unknown): Date {
  const given = value instanceof NumberText ? readPlainNumber(value.text) : value;
  const date = new Date(typeof given === "string" || typeof given === "number" ? given : NaN);
  if (Number.isNaN(date.getTime())) throw new SiltError("input", `the $date ${quoted(value)} is not a time`);
  return date;
}
