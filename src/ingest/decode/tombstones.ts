/** Reads the message keys of tombstones as values of the table's key columns. */
import type { Field } from "../../columnar/schema.ts";
import { rowReader } from "../../columnar/values.ts";
import { isKind, messageOf } from "../../errors.ts";
import { ABSENT, type Tape } from "../../formats/tape/tape.ts";
import { ValueWriter } from "../../formats/tape/write_value.ts";
import { isStruct } from "../../formats/values.ts";
import type { LoadedFormat } from "../../pipelines/formats.ts";
import { keyRow } from "../../pipelines/message_key.ts";
import { buildColumns } from "../../pipelines/typing/columns.ts";
import type { TypingRules } from "../../pipelines/typing/rules.ts";
import type { Tombstone } from "./chunk.ts";
import { keyBytes } from "./lineage.ts";

type TombstoneKey = Pick<Tombstone, "readAsKey" | "problem" | "namesColumns">;

export interface KeyOptions {
  readonly tape: Tape;
  /** The key columns that are not lineage. */
  readonly columns: readonly Field[];
  readonly rules: TypingRules;
  readonly format: LoadedFormat | null;
}

/** `texts` are the messages' `_key`. */
export function readTombstoneKeys(
  texts: readonly string[],
  { tape, columns, rules, format }: KeyOptions,
): TombstoneKey[] {
  if (columns.length === 0) return texts.map(() => ({ readAsKey: {}, namesColumns: true }));
  const names = columns.map(({ name }) => name);
  const writer = new ValueWriter(tape);
  const parsed = texts.map((text) => {
    try {
      const decoded = format?.decodeKey?.(keyBytes(text));
      if (decoded === undefined) {
        return { token: writer.write(keyRow(text, names)), namesColumns: text.trimStart().startsWith("{") };
      }
      const namesColumns = isStruct(decoded);
      return { token: writer.write(namesColumns ? decoded : { [names[0]]: decoded }), namesColumns };
    } catch (error) {
      if (!isKind(error, "input")) throw error;
      return { token: ABSENT, namesColumns: false, problem: messageOf(error) };
    }
  });
  const { rows, rejections } = buildColumns(tape, Int32Array.from(parsed, ({ token }) => token), {
    fields: columns.map((each) => ({ ...each, nullable: false })),
    rules: { ...rules, unknown: "ignore" },
  });
  const read = rowReader(rows);
  return parsed.map(({ namesColumns, problem }, row) => {
    const reason = problem ?? rejections.get(row)?.reason;
    if (reason === undefined) return { readAsKey: read(row), namesColumns };
    return { readAsKey: null, problem: reason, namesColumns: false };
  });
}
