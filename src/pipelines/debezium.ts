/**
 * Debezium's change events, in JSON, as rows and removals.
 *
 * An event has an operation `op`, the row `before` and `after` it, and its `source`. Kafka Connect may wrap it as
 * `{ schema, payload }`. A create (c), a snapshot read (r) or an update (u) gives the row `after`; a delete (d) removes
 * the key of the row `before`. Heartbeats and transaction markers are skipped.
 *
 * https://debezium.io/documentation/reference/stable/connectors/postgresql.html#postgresql-events
 */
import { isKind, messageOf, SiltError } from "../errors.ts";
import type { Format, RecordSink } from "../formats/format.ts";
import type { StructFormat } from "../formats/struct_format.ts";
import { isStruct, quoted } from "../formats/values.ts";
import { fieldSchema, withLogicalTypes } from "./connect_schema.ts";
import { remove } from "./pipeline.ts";
import { columnName, nameIn } from "./typing/names.ts";

type Struct = Record<string, unknown>;

export interface DebeziumOptions {
  /** Give each field the type that the embedded schema names. */
  readonly typed?: boolean;
  /** A field of the envelope, such as `source.lsn` or `source_lsn`, to add to each row that has none of that name. */
  readonly orderBy?: string;
}

/** `json` reads the envelopes. */
export function debeziumFormat(
  json: StructFormat,
  { typed, orderBy }: DebeziumOptions = {},
): Format<unknown> {
  const addOrder = orderBy === undefined ? undefined : compileOrderColumn(orderBy);

  /** Undefined for a message that changes no row. */
  const readChange = (message: Struct): object | undefined => {
    const wrapped = "payload" in message && !("op" in message);
    const event = wrapped ? message.payload : message;
    if (event === null || (isStruct(event) && isControlEvent(event))) return undefined;
    if (!isStruct(event) || !("op" in event)) {
      throw new SiltError("input", 'this is not a Debezium change event, since it has no "op": try --format json');
    }
    const { op } = event;
    if (op === "t") throw new SiltError("input", "the source table was truncated, and silt does not apply that");
    if (op !== "c" && op !== "r" && op !== "u" && op !== "d") {
      throw new SiltError("input", `the Debezium operation ${quoted(op)} is not one of c, r, u and d`);
    }
    const side = op === "d" ? "before" : "after";
    const row = withLogicalTypes(event[side], {
      schema: wrapped ? fieldSchema(message.schema, side) : undefined,
      typed,
    });
    if (!isStruct(row)) throw new SiltError("input", `the Debezium event "${op}" has no row in "${side}"`);
    const ordered = addOrder?.(row, event) ?? row;
    return op === "d" ? remove(ordered) : ordered;
  };

  const wrapSink = (sink: RecordSink<unknown>): RecordSink<Struct> => ({
    reject: (reason, raw) => sink.reject(reason, raw),
    record(message, raw) {
      let change: object | undefined;
      try {
        change = readChange(message);
      } catch (error) {
        if (isKind(error, "input")) return sink.reject(messageOf(error), raw);
        throw error;
      }
      if (change !== undefined) sink.record(change, raw);
    },
  });

  return {
    open: (sink, name) => json.open(wrapSink(sink), name),
    decode: (bytes, sink, name) => json.decode(bytes, wrapSink(sink), name),
  };
}

/** A heartbeat, or the marker of a transaction's start or end. */
function isControlEvent(event: Struct): boolean {
  if ("op" in event) return false;
  if ((event.status === "BEGIN" || event.status === "END") && "id" in event) return true;
  return "ts_ms" in event && Object.keys(event).length === 1;
}

/** Gives a function that copies the `orderBy` field from an event into its row, unless the row has such a column. */
function compileOrderColumn(orderBy: string): (row: Struct, event: Struct) => Struct {
  const column = columnName(orderBy.replaceAll(".", "_"));
  const find = nameIn(column);
  const [, part, name] = /^(?:(source|transaction)_)?(.*)$/s.exec(column.toLowerCase())!;
  return (row, event) => {
    const parent = part ? event[part] : event;
    if (!isStruct(parent) || find(row) !== undefined) return row;
    const found = Object.hasOwn(parent, name) ? name : Object.keys(parent).find((each) => each.toLowerCase() === name);
    return found === undefined ? row : { ...row, [column]: parent[found] };
  };
}
