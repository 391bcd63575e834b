/**
 * PostgreSQL keeps a large value apart from its row (TOAST), and does not log it when an update leaves it alone.
 * Debezium then sends a placeholder, in a form that depends on the column's type.
 *
 * https://debezium.io/documentation/reference/stable/connectors/postgresql.html#postgresql-toasted-values
 */
import type { DataType } from "../../columnar/schema.ts";
import { dateText } from "../../formats/logical.ts";
import { readValue } from "../../formats/tape/read_value.ts";
import { Kind, type Tape, TOKEN_WORDS } from "../../formats/tape/tape.ts";

const PLACEHOLDER = "__debezium_unavailable_value";
const BYTES = new TextEncoder().encode(PLACEHOLDER);
const AS_BASE64 = BYTES.toBase64();
const AS_HEX = BYTES.toHex();
const AS_HSTORE = JSON.stringify({ [PLACEHOLDER]: PLACEHOLDER });
const TEXTS: ReadonlySet<unknown> = new Set([PLACEHOLDER, AS_BASE64, AS_HEX, AS_HSTORE]);
const ESCAPED_HSTORE_BYTES = JSON.stringify(AS_HSTORE).length - 2;
/** The one element of a `uuid[]`: the UUID that has the placeholder as its name. */
const AS_UUID = "b68a35a7-17ad-35b3-af2a-ae46edb4545a";
/** An array of integers has an element for each byte. So has one of dates, which the Avro format has made text. */
const AS_ELEMENTS: ReadonlySet<string> = new Set([BYTES.join(), Array.from(BYTES, dateText).join()]);
/** An array of these has no placeholder, and comes as null. */
const ELEMENTS_SENT_AS_NULL: ReadonlySet<string> = new Set([
  "boolean",
  "short",
  "float",
  "double",
  "decimal",
  "timestamp",
]);

/** It is asked about every value, so it looks at the size first. */
export function isPlaceholder(tape: Tape, token: number): boolean {
  const kind = tape.kindOf(token);
  if (kind < Kind.Text) return false;
  const size = tape.words[token + 2] - tape.words[token + 1];
  switch (kind) {
    case Kind.Text:
      return mayBePlaceholder(size, tape.bytes[tape.words[token + 1]]) && TEXTS.has(tape.sourceOf(token));
    case Kind.EscapedText:
      return size === ESCAPED_HSTORE_BYTES && readValue(tape, token) === AS_HSTORE;
    case Kind.Value: {
      const value = readValue(tape, token);
      if (value instanceof Uint8Array) return value.length === BYTES.length && value.toHex() === AS_HEX;
      return typeof value === "string" && value.length <= AS_HSTORE.length && TEXTS.has(value);
    }
    case Kind.Array:
      return isPlaceholderArray(tape, token);
    case Kind.Object:
    case Kind.Map:
      // An hstore as a map, or a struct around bytes, such as a geometry.
      return tape.partsOf(token).some((part) => tape.kindOf(part) < Kind.Object && isPlaceholder(tape, part));
    default:
      return false;
  }
}

function mayBePlaceholder(size: number, firstByte: number): boolean {
  if (size === PLACEHOLDER.length) return firstByte === BYTES[0];
  return size === AS_BASE64.length ? firstByte === AS_BASE64.charCodeAt(0) : size === AS_HEX.length;
}

function isPlaceholderArray(tape: Tape, array: number): boolean {
  const first = array + TOKEN_WORDS;
  const tokenCount = (tape.next(array) - first) / TOKEN_WORDS;
  if (tokenCount === 1) return isPlaceholder(tape, first) || readValue(tape, first) === AS_UUID;
  if (tokenCount !== BYTES.length || tape.kindOf(first) >= Kind.Object) return false;
  const elements = readValue(tape, array) as unknown[];
  return elements.every((each) => typeof each !== "object") && AS_ELEMENTS.has(elements.join());
}

/** Whether Debezium sends an unchanged large value of this type as null, which cannot be told from a real one. */
export function lacksPlaceholder(type: DataType | undefined): boolean {
  return type?.kind === "array" && ELEMENTS_SENT_AS_NULL.has(type.element.kind);
}
