/**
 * What says when a change was made: the columns that `--order-by` names, and the change's position in the database's log.
 *
 * Some events have no order of their own. They take effect in their place in the topic:
 * - A snapshot's rows all have the LSN at which it began, or none if it is incremental. A transaction that was open at
 *   that point is sent afterwards, with a lower LSN.
 * - PostgreSQL logs only the key of a deleted row. Debezium fills in the other columns with null, zero or their default.
 */
import type { Key } from "../../formats/tape/keys.ts";
import { readText, readValue } from "../../formats/tape/read_value.ts";
import { ABSENT, Kind, type Tape } from "../../formats/tape/tape.ts";
import { columnName, findMember } from "../typing/names.ts";
import type { ChangeEvent } from "./event.ts";

/** A column that `--order-by` names, and where an envelope has its value. */
export interface OrderColumn {
  readonly column: string;
  /** The field of the envelope that holds it, if it is not at the top. */
  readonly part: string | undefined;
  readonly name: string;
  /** Whether it is a place in the log, which a snapshot does not have. */
  readonly isLogPosition: boolean;
  /** For a null, so that the column is made even if a snapshot's rows are all there is. */
  readonly nullKey: Key;
}

const EMPTY_VALUE = /^(|false|0(\.0*)?|1970-01-01(T00:00:00(\.0*)?Z)?)$/;
/** So that the text of binlog positions sorts as they do. */
const BINLOG_DIGITS = 10;

/** `orderBy` is a list such as `source.lsn` or `source_ts_ms,version`. */
export function parseOrder(orderBy: string | undefined): OrderColumn[] {
  return (orderBy?.split(",") ?? []).map((given) => {
    const column = columnName(given.replaceAll(".", "_"));
    const [, part, name] = /^(?:(source|transaction)_)?(.*)$/s.exec(column.toLowerCase())!;
    const isLogPosition = /^(source_(lsn|sequence|txid)|__(source_)?lsn)$/i.test(column);
    const isText = /sequence|_lsn$|scn|file|gtid|^id$/.test(name) && !name.startsWith("__");
    const nullKey: Key = { name: column, type: { kind: isText ? "string" : "long" }, isHint: true };
    return { column, part, name, isLogPosition, nullKey };
  });
}

/** The token of an order that is not a column of the row, or `ABSENT`. */
export function findOrder(tape: Tape, { envelope, row }: ChangeEvent, { column, part, name }: OrderColumn): number {
  if (envelope === ABSENT) return findMember(tape, row, `__${column}`) || findMember(tape, row, `__${name}`);
  return findMember(tape, part ? tape.memberOf(envelope, part) : envelope, name);
}

/** Whether a field of a deleted row may be one that Debezium filled in. */
export function mayBeFilledIn(tape: Tape, { schema, source }: ChangeEvent, member: number): boolean {
  if (tape.kindOf(member) === Kind.Null) return true;
  // Only a schema tells a column's default.
  if (!schema && readValue(tape, tape.memberOf(source, "connector")) === "postgresql") return true;
  const field = schema?.get(tape.keyOf(member).name);
  const text = readText(tape, member);
  if (EMPTY_VALUE.test(text) || text === field?.defaultText) return true;
  return field?.convert !== undefined && EMPTY_VALUE.test(String(field.convert(readValue(tape, member))));
}

/** A token for PostgreSQL's LSN, or for the binlog's file, offset and row. `ABSENT` in a snapshot or another database. */
export function findPosition(tape: Tape, { op, envelope, source, row }: ChangeEvent): number {
  if (op === "r") return ABSENT;
  const lsn = envelope === ABSENT
    ? tape.memberOf(row, "__source_lsn") || tape.memberOf(row, "__lsn")
    : tape.memberOf(source, "lsn");
  if (tape.kindOf(lsn) === Kind.Integer) return lsn;
  const value = readValue(tape, lsn);
  if (typeof value === "number" || typeof value === "bigint") return lsn;
  const file = readValue(tape, tape.memberOf(source, "file"));
  if (typeof file !== "string") return ABSENT;
  const counts = ["pos", "row"].map((name) => Number(readValue(tape, tape.memberOf(source, name))));
  return tape.addValue([file, ...counts.map((count) => String(count).padStart(BINLOG_DIGITS, "0"))].join(":"), 0);
}
