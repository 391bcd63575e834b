/**
 * The history rule of the merge: a slowly changing dimension of type 2. A change does not replace its key's rows, but
 * takes its place among the key's versions. A version is valid from its own order up to that of the next change.
 *
 * Terms:
 * - A point is one order value in a key's timeline. It has the rows written at that value, a delete, or both.
 * - A delete is stored as the `_valid_to` of the version that it closes. One that closes nothing, since it came early
 *   or after another delete, is stored as a marker: a row with only the key, and `_valid_from` equal to `_valid_to`. It
 *   is valid at no time, and goes when a late version arrives for it to close.
 *
 * Steps:
 * 1. Read the stored versions of the batch's keys.
 * 2. For one key at a time, so that the objects of few points are alive at once: make a timeline of its versions, apply
 *    its changes in order, and lay the timeline out again. Two changes at one point are decided as any tie is
 *    (precedence.ts).
 * 3. Write the versions that differ from the stored ones.
 */
import { concatBatches, rowsWhere, takeRows } from "../../columnar/batch.ts";
import { conform } from "../../columnar/cast.ts";
import {
  type Batch,
  type Column,
  columnNamed,
  isNull,
  type StructColumn,
  take,
  toValidity,
} from "../../columnar/column.ts";
import { groupMembers } from "../../columnar/groups.ts";
import { type Field, findField, indexOfField } from "../../columnar/schema.ts";
import { type Row, rowReader } from "../../columnar/values.ts";
import { SiltError } from "../../errors.ts";
import { compileRules, type RowRule } from "../../log/row_rules.ts";
import { isLineage, isSystemColumn, SOURCE_POSITION } from "../lineage.ts";
import type { Transaction } from "../transaction.ts";
import type { Changes } from "./changes.ts";
import { type Matches, readMatches } from "./matches.ts";
import { type Arrival, Precedence } from "./precedence.ts";
import { RowPool } from "./row_pool.ts";
import { isValidityColumn, VALID_FROM, VALID_TO, validityFields } from "./validity.ts";

export interface HistoryRequest {
  readonly changes: Changes;
  readonly keyOfChange: Int32Array;
  /** The distinct keys. */
  readonly keys: Batch;
  readonly matches: Matches;
  readonly order: readonly Field[];
  readonly identity: readonly Field[];
  readonly arrival: Arrival;
  readonly conditions?: ReadonlyMap<number, (current: Row | null) => boolean>;
  readonly reject: (change: number, reason: string) => void;
}

const NEEDS_ORDER = "with --history a delete needs an order value, to close the current version with";

/** Its numbers are rows of the sort keys: each stored row's start, each one's end, the changes, and a row of nulls. */
interface Point {
  readonly at: number;
  /** What wrote `rows`. */
  writer: number;
  /** In the pool. */
  rows: number[];
  isDeleted: boolean;
  /** A stored marker's row in the pool. */
  marker?: number;
}

/** Rows to store, and the points that each is valid between. */
class Versions {
  /** A row of the pool, or for a new marker its key. */
  readonly sources: number[] = [];
  readonly from: number[] = [];
  readonly to: number[] = [];

  add(source: number, from: number, to: number): void {
    this.sources.push(source);
    this.from.push(from);
    this.to.push(to);
  }
}

/** Says for each change whether it took a place. */
export async function mergeHistory(transaction: Transaction, request: HistoryRequest): Promise<Uint8Array> {
  const stored = await readMatches(transaction, request.matches);
  // A version has no validity until it is laid out.
  const rules = compileRules(transaction.definition)
    .filter(({ inputs }) => !inputs.some(({ path }) => isValidityColumn(path[0])));
  const timelines = new Timelines(request, stored.rows, rules);
  const applied = new Uint8Array(request.keyOfChange.length);
  const storedOf = listByKey(stored.keyOf, request.keys.length);
  const changesOf = listByKey(request.keyOfChange, request.keys.length);
  for (let key = 0; key < request.keys.length; key++) {
    const points = timelines.load(storedOf(key));
    for (const change of changesOf(key)) applied[change] = Number(timelines.apply(change, points));
    timelines.layOut(key, points);
  }
  for (const [change, reason] of [...timelines.rejected].sort(([a], [b]) => a - b)) request.reject(change, reason);
  if (timelines.latePartials > 0) {
    transaction.store.warn(
      "a late partial update was slotted into the history; later versions keep the values they had",
    );
  }
  const rows = timelines.buildRows();
  transaction.changeKey = [...request.keys.fields.map(({ name }) => name), ...request.order.length ? [VALID_FROM] : []];
  await transaction.removeRows(stored.locate((row) => timelines.kept[row] === 0));
  await transaction.append(rows);
  return applied;
}

/** Gives, in ascending order, the indexes at which `keyOf` has a key. */
function listByKey(keyOf: Int32Array, keyCount: number): (key: number) => Int32Array {
  const { bounds, members } = groupMembers(keyOf, keyCount);
  return (key) => members.subarray(bounds[key], bounds[key + 1]);
}

class Timelines {
  latePartials = 0;
  /** The reasons, by change. */
  readonly rejected = new Map<number, string>();
  /** Flags the stored rows that stay as they are. */
  readonly kept: Uint8Array;
  readonly #versions = new Versions();
  readonly #markers = new Versions();
  readonly #pool: RowPool;
  readonly #sortKeys: Batch;
  readonly #precedence: Precedence;
  readonly #readSortKey: (row: number) => Row;
  readonly #storedCount: number;
  /** The row of nulls in the sort keys. */
  readonly #open: number;
  /** The columns in which a redelivered change equals the stored one. */
  readonly #valueColumns: number[];
  /** The order columns that are not also part of the key or the lineage. A marker has none of them. */
  readonly #ownOrder: readonly Field[];
  readonly #storedOwnOrder: readonly Column[];

  constructor(
    private readonly request: HistoryRequest,
    stored: Batch,
    rules: readonly RowRule[],
  ) {
    const { changes, keys, order, identity, arrival } = request;
    const { fields, length } = stored;
    const sortFields = [...order, ...identity];
    const boundsAt = (name: string): Batch => ({
      fields: sortFields,
      columns: [...splitValidity(stored, name, order), ...conform(stored, identity).columns],
      length,
    });
    this.#sortKeys = concatBatches([
      boundsAt(VALID_FROM),
      boundsAt(VALID_TO),
      conform(changes.keys, sortFields),
      conform({ fields: [], columns: [], length: 1 }, sortFields),
    ]);
    this.#precedence = new Precedence(this.#sortKeys, arrival);
    this.#readSortKey = rowReader(this.#sortKeys);
    this.#pool = new RowPool(changes, stored, rules);
    this.#storedCount = length;
    this.#open = this.#sortKeys.length - 1;
    this.#valueColumns = Array.from(rowsWhere(fields.length, (column) => {
      const { name } = fields[column];
      return !isSystemColumn(name) && !isValidityColumn(name) && name !== SOURCE_POSITION && !findField(order, name);
    }));
    this.#ownOrder = order.filter(({ name }) => !isLineage(name) && !findField(keys.fields, name));
    this.#storedOwnOrder = this.#ownOrder.map(({ name }) => columnNamed(stored, name));
    this.kept = new Uint8Array(length);
  }

  /** False if the change loses a tie, or has nothing to act on. */
  apply(change: number, points: Point[]): boolean {
    const { conditions } = this.request;
    const precedence = this.#precedence;
    const candidate = 2 * this.#storedCount + change;
    const rows = this.#pool.rowsOf(change);
    const last = points.at(-1);
    const isLive = last !== undefined && !last.isDeleted;
    const condition = conditions?.get(change);
    if (condition && !condition(isLive ? this.#readSortKey(last.writer) : null)) return false;

    const hasOrder = precedence.hasOrder(candidate);
    if (!hasOrder && rows.length === 0) {
      if (isLive) this.rejected.set(change, NEEDS_ORDER);
      return false;
    }
    // A change with no order of its own, such as a snapshot's row, says how the key stands now.
    const index = hasOrder ? this.#findPlace(points, candidate) : Math.max(0, points.length - 1);
    const isTie = index < points.length && (!hasOrder || this.#compare(points[index].at, candidate) === 0);
    const point = isTie ? points[index] : { at: candidate, writer: candidate, rows: [], isDeleted: false };
    if (point.rows.length > 0) {
      const wasDeletedSince = point.isDeleted && precedence.sameLineage(candidate, point.writer);
      if (wasDeletedSince || !precedence.winsTie(candidate, point.writer)) return false;
    }
    if (rows.length > 0) {
      const before = isTie ? point : points[index - 1];
      const problem = this.#pool.fill(change, before && !before.isDeleted ? before.rows : []);
      if (problem !== undefined) {
        this.rejected.set(change, problem);
        return false;
      }
      if (!isTie && index < points.length && this.request.changes.marks?.[change]?.sent) this.latePartials++;
      if (!this.#areSame(point.rows, rows)) Object.assign(point, { rows, writer: candidate });
    }
    const staysDeleted = point.isDeleted && this.request.changes.marks?.[change]?.precedesDelete === true;
    point.isDeleted = rows.length === 0 || staysDeleted;
    if (!isTie) points.splice(index, 0, point);
    return true;
  }

  /** Notes which of a key's stored rows stay, and which versions are to be written. */
  layOut(key: number, points: readonly Point[]): void {
    const { firstStored } = this.#pool;
    for (const [index, { at, rows, isDeleted, marker }] of points.entries()) {
      const to = isDeleted ? at : points[index + 1]?.at ?? this.#open;
      for (const row of rows) {
        const stored = row - firstStored;
        if (stored >= 0 && this.#compare(this.#storedCount + stored, to) === 0) this.kept[stored] = 1;
        else this.#versions.add(row, at, to);
      }
      const closesVersion = rows.length > 0 || (index > 0 && !points[index - 1].isDeleted);
      if (closesVersion) continue;
      if (marker === undefined) this.#markers.add(key, at, to);
      else this.kept[marker - firstStored] = 1;
    }
  }

  /** The rows to add, once every key has been laid out. */
  buildRows(): Batch {
    const written = this.#buildVersions();
    return this.#markers.sources.length === 0 ? written : concatBatches([written, this.#buildMarkers()]);
  }

  /** The timeline of one key's stored rows. */
  load(rows: Int32Array): Point[] {
    const points: Point[] = [];
    const endOf = (row: number) => this.#storedCount + row;
    const pointAt = (row: number, at: number, isDeleted: boolean) => {
      const index = this.#findPlace(points, at);
      const isNew = index === points.length || this.#compare(points[index].at, at) !== 0;
      if (isNew) points.splice(index, 0, { at, writer: row, rows: [], isDeleted });
      return points[index];
    };
    for (const row of rows) {
      const isEmpty = this.#precedence.hasOrder(row) && this.#compare(row, endOf(row)) === 0;
      const point = pointAt(row, row, isEmpty);
      const isMarker = isEmpty && this.#storedOwnOrder.some((column) => isNull(column, row));
      if (isMarker) point.marker = this.#pool.firstStored + row;
      else point.rows.push(this.#pool.firstStored + row);
    }
    // Where a version ends and none begins, there was a delete.
    for (const row of rows) if (this.#precedence.hasOrder(endOf(row))) pointAt(row, endOf(row), true);
    return points;
  }

  /** A version with no order, from a snapshot, is before all others. */
  #compare(a: number, b: number): number {
    const precedence = this.#precedence;
    return Number(precedence.hasOrder(a)) - Number(precedence.hasOrder(b)) || precedence.compareOrder(a, b);
  }

  /** The index of the first point that is not before `at`. */
  #findPlace(points: readonly Point[], at: number): number {
    let low = 0;
    let high = points.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#compare(points[middle].at, at) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #areSame(a: readonly number[], b: readonly number[]): boolean {
    return a.length === b.length && a.every((row, at) => this.#pool.haveSameValues(row, b[at], this.#valueColumns));
  }

  #buildVersions(): Batch {
    const versions = this.#versions;
    const rows = this.#pool.take(new Int32Array(versions.sources));
    const starts = takeRows(conform(this.#sortKeys, this.#ownOrder), new Int32Array(versions.from));
    // A version that came with no order has that of its point.
    return overwrite(this.#withValidity(rows, versions), starts);
  }

  #buildMarkers(): Batch {
    const markers = this.#markers;
    const { keys, identity } = this.request;
    const blank = this.#pool.take(new Int32Array(markers.sources.length).fill(this.#pool.nullRow));
    const required = blank.fields.find(({ name, nullable }) => !nullable && !findField(keys.fields, name));
    if (required) {
      const problem = "a delete came before the version that it closes, and is kept as a row with only its key";
      throw new SiltError("usage", `${problem}; with --history the column "${required.name}" must allow nulls`);
    }
    const origins = takeRows(this.#sortKeys, new Int32Array(markers.from));
    const keyed = overwrite(blank, takeRows(keys, new Int32Array(markers.sources)));
    return this.#withValidity(overwrite(keyed, conform(origins, identity)), markers);
  }

  #withValidity(rows: Batch, versions: Versions): Batch {
    const { order } = this.request;
    if (order.length === 0) return rows;
    const columns = (["from", "to"] as const).map((bound): Column => {
      const points = new Int32Array(versions[bound]).map((at) => this.#precedence.hasOrder(at) ? at : this.#open);
      const children = order.map((_, index) => take(this.#sortKeys.columns[index], points));
      if (children.length === 1) return children[0];
      const valid = toValidity(Uint8Array.from(points, (at) => Number(at !== this.#open)));
      return { shape: "struct", length: points.length, valid, children };
    });
    return overwrite(rows, { fields: validityFields(order), columns, length: rows.length });
  }
}

/** A validity column as one column for each order column. */
function splitValidity(rows: Batch, name: string, order: readonly Field[]): readonly Column[] {
  if (order.length === 0) return [];
  const column = columnNamed(rows, name);
  return order.length === 1 ? [column] : (column as StructColumn).children;
}

/** `rows` with the columns of `others` in place of its own of the same names. */
function overwrite(rows: Batch, others: Batch): Batch {
  const columns = rows.fields.map(({ name }, at) =>
    others.columns[indexOfField(others.fields, name)] ?? rows.columns[at]
  );
  return { ...rows, columns };
}
