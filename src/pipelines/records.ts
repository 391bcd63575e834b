/** What the `records` pipeline does to a record without code: `--explode` and `--delete-when`. */
import { SiltError } from "../errors.ts";
import { addJsonText } from "../formats/json/parse.ts";
import type { Key } from "../formats/tape/keys.ts";
import { describeToken, readText } from "../formats/tape/read_value.ts";
import { ABSENT, Kind, type Tape } from "../formats/tape/tape.ts";
import { quoted } from "../formats/values.ts";
import type { Reshape } from "./transform.ts";
import { findMember } from "./typing/names.ts";

/** Undefined if records are rows as they stand. */
export function compileRecords(
  options: { explode?: string; deleteWhen?: string },
): ((tape: Tape) => Reshape) | undefined {
  const explode = options.explode === undefined ? undefined : compileExplode(options.explode);
  const deletes = options.deleteWhen === undefined ? undefined : compileCondition(options.deleteWhen);
  if (!explode && !deletes) return undefined;
  return (tape) => (record, outputs) => {
    const rows = explode?.(tape, record) ?? [record];
    // A delete takes its key from the first exploded row, whose fields have the types of the table's columns.
    if (deletes?.(tape, record)) outputs.add(rows[0], true);
    else for (const row of rows) outputs.add(row, false);
  };
}

function compileExplode(column: string): (tape: Tape, record: number) => number[] {
  if (column.trim() === "") throw new SiltError("usage", "--explode needs the name of a column");
  const elementKeys = new WeakMap<Key, Key>();
  return (tape, record) => {
    const member = findMember(tape, record, column);
    if (member === ABSENT) return [record];
    const key = tape.keyOf(member);
    if (!elementKeys.has(key)) {
      elementKeys.set(key, { name: key.name, type: key.type?.kind === "array" ? key.type.element : undefined });
    }
    const elementKey = tape.keys.idOf(elementKeys.get(key)!);
    const members = tape.partsOf(record);
    return listElements(tape, member).map((element) => {
      const row = tape.open(Kind.Object);
      for (const each of members) {
        if (each === member) tape.copy(element, elementKey);
        else tape.copy(each, tape.keyIdOf(each));
      }
      tape.close(row);
      return row;
    });
  };
}

/** An empty array still gives one row, as Spark's explode_outer does. */
function listElements(tape: Tape, member: number): number[] {
  if (tape.kindOf(member) === Kind.Null) return [ABSENT];
  const list = tape.kindOf(member) === Kind.Cell ? addJsonText(tape, tape.sourceOf(member)) : member;
  if (tape.kindOf(list) !== Kind.Array) {
    const name = quoted(tape.keyOf(member).name);
    throw new SiltError("input", `--explode needs an array in column ${name}, not ${describeToken(tape, member)}`);
  }
  const elements = tape.partsOf(list);
  return elements.length > 0 ? elements : [ABSENT];
}

function compileCondition(condition: string): (tape: Tape, record: number) => boolean {
  const at = condition.indexOf("=");
  const column = condition.slice(0, Math.max(at, 0)).trim();
  const expected = condition.slice(at + 1).trim();
  if (column === "" || /[!<>]$/.test(column) || expected === "" || expected.startsWith("=")) {
    throw new SiltError("usage", `--delete-when must be COLUMN=VALUE, such as op=delete, not ${quoted(condition)}`);
  }
  // Spreadsheets save true as TRUE.
  const isBoolean = /^(true|false)$/i.test(expected);
  return (tape, record) => {
    const member = findMember(tape, record, column);
    const kind = tape.kindOf(member);
    if (kind === Kind.Null) return false;
    const text = kind === Kind.Cell ? tape.sourceOf(member).trim() : readText(tape, member);
    if (kind === Kind.Fraction && String(Number(text)) === expected) return true;
    return text === expected || (isBoolean && text.toLowerCase() === expected.toLowerCase());
  };
}
