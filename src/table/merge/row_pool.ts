/**
 * The rows that a merge can take values from: those of its changes, then stored ones, then one row of nulls.
 *
 * A change with absent fields borrows them from the row that it replaces. No value moves until `take`: for each column
 * the pool only notes which row holds each row's value.
 */
import { concatBatches, rowRange } from "../../columnar/batch.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, type Column, type FixedColumn, take } from "../../columnar/column.ts";
import { type Comparator, comparator } from "../../columnar/compare.ts";
import { takeWords } from "../../columnar/kernels.ts";
import { type Field, indexOfField } from "../../columnar/schema.ts";
import type { RowRule } from "../../log/row_rules.ts";
import { findViolation } from "../schema/row_rules.ts";
import { DELETED_COLUMN, isSystemColumn, SOURCE_POSITION } from "../lineage.ts";
import type { ChangeMark, Changes } from "./changes.ts";
import { Precedence } from "./precedence.ts";
import { findPositionFields } from "./source_order.ts";

export class RowPool {
  readonly rows: Batch;
  readonly firstStored: number;
  readonly nullRow: number;
  /** By column, once any row has borrowed it. */
  readonly #holders: (Int32Array | undefined)[] = [];
  readonly #comparators: (Comparator | undefined)[] = [];
  readonly #absent = new Map<ChangeMark, number[]>();
  readonly #deleted: FixedColumn | undefined;
  readonly #positionColumn: number;
  #positions: Precedence | undefined;

  /** `stored` has the table's columns. A row that has been filled must keep to `rules`. */
  constructor(private readonly changes: Changes, stored: Batch, private readonly rules: readonly RowRule[] = []) {
    const { fields } = stored;
    const nulls = conform({ fields: [], columns: [], length: 1 }, fields);
    this.rows = concatBatches([conform(changes.rows, fields), stored, nulls]);
    this.firstStored = changes.rows.length;
    this.nullRow = this.rows.length - 1;
    this.#positionColumn = indexOfField(fields, findPositionFields(fields)[0]?.name ?? SOURCE_POSITION);
    const flag = indexOfField(fields, DELETED_COLUMN);
    if (fields[flag]?.type.kind === "boolean") this.#deleted = this.rows.columns[flag] as FixedColumn;
  }

  rowsOf(change: number): number[] {
    const { bounds } = this.changes;
    const rows: number[] = [];
    for (let row = bounds[change]; row < bounds[change + 1]; row++) rows.push(row);
    return rows;
  }

  isSoftDeleted(row: number): boolean {
    return this.#deleted !== undefined && this.#deleted.words[row] !== 0;
  }

  /** The indexes of the columns that a change has no value for. */
  absentColumns(change: number): readonly number[] {
    const mark = this.changes.marks?.[change];
    if (!mark) return [];
    if (!this.#absent.has(mark)) this.#absent.set(mark, listAbsent(mark, this.rows.fields));
    return this.#absent.get(mark)!;
  }

  /** Fills a change's absent fields from `replaced`, the rows that its key has. If it cannot, it says why. */
  fill(change: number, replaced: readonly number[]): string | undefined {
    // The create of a key update finds its values under its own key only if it is a repeat. An earlier row there is
    // another one, whose delete or truncate has not been applied.
    const isMove = this.changes.marks?.[change]?.oldKey !== undefined;
    const own = this.changes.bounds[change];
    return this.fillFrom(change, isMove ? replaced.filter((row) => this.#comparePositions(row, own) >= 0) : replaced);
  }

  /** As `fill`, from rows of any key. */
  fillFrom(change: number, lenders: readonly number[]): string | undefined {
    return this.#borrowAbsent(change, lenders) ?? this.#findBrokenRule(change);
  }

  #findBrokenRule(change: number): string | undefined {
    if (this.rules.length === 0 || !this.changes.marks?.[change]) return undefined;
    const rows = Int32Array.from(this.rowsOf(change));
    const takeColumn = (index: number) => this.#takeColumn(index, rows);
    return findViolation(this.rules, { fields: this.rows.fields, length: rows.length, takeColumn }, "replace");
  }

  #borrowAbsent(change: number, replaced: readonly number[]): string | undefined {
    const mark = this.changes.marks?.[change];
    const own = mark ? this.rowsOf(change) : [];
    if (!mark || own.length === 0) return undefined;
    // A key that comes back after a soft delete starts afresh, as it does after a hard one.
    const isDelete = this.isSoftDeleted(own[0]);
    const lenders = isDelete ? replaced : replaced.filter((row) => !this.isSoftDeleted(row));
    if (lenders.length === 0) {
      if (isDelete || !mark.unavailable?.length) return undefined;
      const names = mark.unavailable.map((name) => `"${name}"`).join(", ");
      return `the source did not send the unchanged value of ${names}, and the table has no earlier row to take it from`;
    }
    const absent = this.absentColumns(change);
    if (lenders.length > 1 && absent.length > 0) {
      return `its key has ${lenders.length} rows, so its absent fields have no single value to keep`;
    }
    for (const column of absent) for (const row of own) this.borrow(row, column, lenders[0]);
    if (mark.unavailable?.length) { for (const row of own) this.#keepLaterPosition(row, lenders[0]); }
    return undefined;
  }

  /**
   * An event that the source repeats may borrow from a row that is later in the source's log. It then takes that row's
   * position too, or a repeated key update would take the later values for those that the key had at the time.
   */
  #keepLaterPosition(row: number, lender: number): void {
    const column = this.#positionColumn;
    // A position that is also the order has decided the merge already.
    if (this.rows.fields[column]?.name !== SOURCE_POSITION) return;
    if (this.#comparePositions(lender, row) > 0) this.borrow(row, column, lender);
  }

  /** By position in the source's log. Zero if either row has none. */
  #comparePositions(lender: number, row: number): number {
    const column = this.#positionColumn;
    if (column < 0) return 0;
    this.#positions ??= new Precedence(conform(this.rows, [this.rows.fields[column]]), "again");
    return this.#positions.compareOrder(this.#holders[column]?.[lender] ?? lender, row);
  }

  borrow(row: number, column: number, lender: number): void {
    this.#holders[column] ??= rowRange(0, this.rows.length);
    const holders = this.#holders[column];
    holders[row] = holders[lender];
  }

  haveSameValues(a: number, b: number, columns: readonly number[]): boolean {
    return columns.every((column) => {
      const values = this.rows.columns[column];
      this.#comparators[column] ??= comparator(this.rows.fields[column].type, values, values);
      const compare = this.#comparators[column];
      const holders = this.#holders[column];
      return compare(holders?.[a] ?? a, holders?.[b] ?? b) === 0;
    });
  }

  /** These rows, with what they borrowed. */
  take(rows: Int32Array): Batch {
    const columns = this.rows.columns.map((_, column) => this.#takeColumn(column, rows));
    return { fields: this.rows.fields, columns, length: rows.length };
  }

  #takeColumn(column: number, rows: Int32Array): Column {
    const holders = this.#holders[column];
    return take(this.rows.columns[column], holders ? takeWords(holders, 1, rows) : rows);
  }
}

function listAbsent({ sent, unavailable }: ChangeMark, fields: readonly Field[]): number[] {
  const lower = (names: readonly string[] = []) => new Set(names.map((name) => name.toLowerCase()));
  const sentNames = lower(sent);
  const unavailableNames = lower(unavailable);
  return [...fields.keys()].filter((column) => {
    const name = fields[column].name.toLowerCase();
    return !isSystemColumn(name) && (unavailableNames.has(name) || (sent !== undefined && !sentNames.has(name)));
  });
}
