/**
 * Works out the rows that a commit deleted and inserted, from the files that it removed and added.
 *
 * 1. A file that is both removed and added changed only in its deletion vector, so the two vectors tell its rows.
 * 2. Every live row of another removed file counts as deleted, and of another added file as inserted.
 * 3. A row on both sides was only copied by a rewrite, and cancels out. Rows are compared by a digest, a 96-bit hash of
 *    their values, so that neither side has to fit in memory.
 */
import { conform } from "../../columnar/cast.ts";
import { type Batch, concatWords } from "../../columnar/column.ts";
import { groupRows } from "../../columnar/groups.ts";
import { hashRows } from "../../columnar/hash.ts";
import { type Field, field } from "../../columnar/schema.ts";
import { type AddFile, decodePath } from "../../log/actions.ts";
import { partitionKey } from "../../log/partition_values.ts";
import { deletedRows, type FileRows, layoutOf, numberedRows, type TableView } from "../files/reader.ts";
import { difference } from "../files/row_sets.ts";

export interface FileChanges {
  readonly before: TableView;
  readonly after: TableView;
  readonly removed: readonly AddFile[];
  readonly added: readonly AddFile[];
}

/** `deleted` is to be read through the view before the commit, and `inserted` through the view after it. */
export interface RowChanges {
  readonly deleted: FileRows[];
  readonly inserted: FileRows[];
}

/** A row that was only copied from a removed file to an added one is in neither list. */
export async function diffFiles(changes: FileChanges): Promise<RowChanges> {
  const { before, after } = changes;
  const { deleted, inserted } = await diffVectors(changes);
  // Copies stay in their partition, so comparing one partition at a time is enough, and takes less memory.
  const groupByPartition = (view: TableView, targets: FileRows[]) =>
    Map.groupBy(targets, ({ file }) => {
      const { name } = layoutOf(view, file, []);
      return partitionKey(view.definition, file, { byValue: true, name });
    });
  const deletedIn = groupByPartition(before, deleted);
  const insertedIn = groupByPartition(after, inserted);
  const { fields } = after.definition;
  const result: RowChanges = { deleted: [], inserted: [] };
  for (const partition of new Set([...deletedIn.keys(), ...insertedIn.keys()])) {
    let net: RowChanges = { deleted: deletedIn.get(partition) ?? [], inserted: insertedIn.get(partition) ?? [] };
    if (net.deleted.length > 0 && net.inserted.length > 0) {
      net = cancelCopies(await digest(before, net.deleted, fields), await digest(after, net.inserted, fields));
    }
    for (const target of net.deleted) result.deleted.push(target);
    for (const target of net.inserted) result.inserted.push(target);
  }
  return result;
}

/** A file that is both removed and added has changed only in its deletion vector. */
async function diffVectors({ after: { store }, removed, added }: FileChanges): Promise<RowChanges> {
  const earlier = new Map(removed.map((file) => [decodePath(file.path), file]));
  const deleted: FileRows[] = [];
  const inserted: FileRows[] = [];
  for (const file of added) {
    const old = earlier.get(decodePath(file.path));
    if (!old) {
      inserted.push({ file });
      continue;
    }
    earlier.delete(decodePath(file.path));
    const deletedBefore = await deletedRows(store, old);
    const deletedAfter = await deletedRows(store, file);
    deleted.push({ file: old, rows: difference(deletedAfter, deletedBefore) });
    inserted.push({ file, rows: difference(deletedBefore, deletedAfter) });
  }
  for (const file of earlier.values()) deleted.push({ file });
  const hasRows = ({ rows }: FileRows) => rows?.length !== 0;
  return { deleted: deleted.filter(hasRows), inserted: inserted.filter(hasRows) };
}

/** Rows of a file, each with a 96-bit hash of its values, at which a chance collision is out of reach. */
interface Digest extends Required<FileRows> {
  readonly hashes: readonly Int32Array[];
}

const SEEDS = [0x243f6a88, 0x13198a2e, 0x299f31d0];

export function digestRows(batch: Batch): Int32Array[] {
  return SEEDS.map((seed) => hashRows(batch, seed));
}

/** Numbers the distinct rows among `parts`, each the result of `digestRows`, taken end to end. */
export function groupHashes(parts: readonly (readonly Int32Array[])[]): { groupOf: Int32Array; groups: number } {
  const hashColumns = SEEDS.map((_, seed) => concatWords(parts.map((hashes) => hashes[seed])));
  const { length } = hashColumns[0];
  const { groupOf, keys } = groupRows({
    fields: hashColumns.map(() => field("hash", "integer")),
    columns: hashColumns.map((words) => ({ shape: "fixed", length, valid: null, stride: 1, words })),
    length,
  });
  return { groupOf, groups: keys.length };
}

async function digest(view: TableView, targets: readonly FileRows[], fields: readonly Field[]): Promise<Digest[]> {
  const digests: Digest[] = [];
  for (const target of targets) {
    const rows: Int32Array[] = [];
    const parts: Int32Array[][] = [];
    for await (const { batch, numberOf } of numberedRows(view, target, view.definition.fields)) {
      rows.push(new Int32Array(batch.length).map((_, row) => numberOf(row)));
      parts.push(digestRows(conformIfPossible(batch, fields)));
    }
    const hashes = SEEDS.map((_, seed) => concatWords(parts.map((part) => part[seed])));
    digests.push({ file: target.file, rows: concatWords(rows), hashes });
  }
  return digests;
}

/** Rows from before a change of type that cannot be brought to the new one equal no row after it. */
function conformIfPossible(batch: Batch, fields: readonly Field[]): Batch {
  try {
    return conform(batch, fields);
  } catch {
    return batch;
  }
}

function cancelCopies(deleted: readonly Digest[], inserted: readonly Digest[]): RowChanges {
  const { groupOf, groups } = groupHashes([...deleted, ...inserted].map(({ hashes }) => hashes));
  const deletedCount = deleted.reduce((sum, { rows }) => sum + rows.length, 0);
  // How many more of each distinct row there are after the commit than before it.
  const surplus = new Int32Array(groups);
  for (let at = 0; at < groupOf.length; at++) surplus[groupOf[at]] += at < deletedCount ? -1 : 1;
  // Both sides are walked in the order of `groupOf`. Each keeps as many copies of a row as it has over the other.
  let next = 0;
  const keepSurplus = (digests: readonly Digest[], sign: number) =>
    digests.map(({ file, rows }) => ({
      file,
      rows: rows.filter(() => {
        const group = groupOf[next++];
        const left = surplus[group] * sign > 0;
        if (left) surplus[group] -= sign;
        return left;
      }),
    })).filter(({ rows }) => rows.length > 0);
  return { deleted: keepSurplus(deleted, -1), inserted: keepSurplus(inserted, 1) };
}
