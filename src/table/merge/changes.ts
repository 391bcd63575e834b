/** A list of changes `(key, order, rows)` in columns, in the order in which they arrived. */
import { batchBytes, concatBatches, rowRange, takeRows } from "../../columnar/batch.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, concatBytes, concatOffsets } from "../../columnar/column.ts";
import type { Field } from "../../columnar/schema.ts";

export interface Changes {
  /** One row for each change, with its key, order and lineage columns. */
  readonly keys: Batch;
  /** Change `i` has the rows from `bounds[i]` up to `bounds[i + 1]`. One with none is a delete. */
  readonly bounds: Int32Array;
  readonly rows: Batch;
  /** 1 where a change retracts an earlier one. It then applies only if that one's rows are the ones stored. */
  readonly retracts: Uint8Array;
}

/** Each row as a change of its own. */
export function upserts(rows: Batch): Changes {
  return { keys: rows, bounds: rowRange(0, rows.length + 1), rows, retracts: new Uint8Array(rows.length) };
}

/** A delete of each key. */
export function deletes(keys: Batch): Changes {
  const { length } = keys;
  return {
    keys,
    bounds: new Int32Array(length + 1),
    rows: takeRows(keys, new Int32Array(0)),
    retracts: new Uint8Array(length),
  };
}

/** Joins lists whose schemas may have grown on the way to `fields`. There must be at least one. */
export function concatChanges(parts: readonly Changes[], fields: readonly Field[]): Changes {
  const keyFields = fields.filter(({ name }) =>
    parts.some(({ keys }) => keys.fields.some((each) => each.name === name))
  );
  const rows = concatBatches(parts.map((part) => conform(part.rows, fields)));
  return {
    keys: parts.every((part) => part.keys === part.rows)
      ? rows
      : concatBatches(parts.map(({ keys }) => conform(keys, keyFields))),
    bounds: concatOffsets(parts.map(({ bounds }) => bounds)),
    rows,
    retracts: concatBytes(parts.map(({ retracts }) => retracts)),
  };
}

/** The changes with these numbers, in this order. */
export function takeChanges({ keys, bounds, rows, retracts }: Changes, chosen: Int32Array): Changes {
  const takenBounds = new Int32Array(chosen.length + 1);
  chosen.forEach((change, at) => {
    takenBounds[at + 1] = takenBounds[at] + bounds[change + 1] - bounds[change];
  });
  const numbers = new Int32Array(takenBounds[chosen.length]);
  chosen.forEach((change, at) => {
    for (let row = bounds[change]; row < bounds[change + 1]; row++) {
      numbers[takenBounds[at] + row - bounds[change]] = row;
    }
  });
  return {
    keys: takeRows(keys, chosen),
    bounds: takenBounds,
    rows: takeRows(rows, numbers),
    retracts: Uint8Array.from(chosen, (change) => retracts[change]),
  };
}

export function changesBytes({ keys, rows, bounds }: Changes): number {
  return batchBytes(rows) + (keys === rows ? 0 : batchBytes(keys)) + bounds.byteLength;
}
