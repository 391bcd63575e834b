/** The rows that a commit deleted and inserted, worked out from the files that it removed and added. */
import { conform } from "../../columnar/cast.ts";
import { type Batch, concatWords } from "../../columnar/column.ts";
import { groupRows } from "../../columnar/groups.ts";
import { hashRows } from "../../columnar/hash.ts";
import { type Field, field } from "../../columnar/schema.ts";
import { type AddFile, decodePath } from "../../log/actions.ts";
import { partitionColumn, partitionText } from "../../log/partition_values.ts";
import { valueReader } from "../../columnar/values.ts";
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
  // Copies stay in their partition, so each is settled by itself, in less memory.
  const byPartition = (view: TableView, targets: FileRows[]) =>
    Map.groupBy(targets, ({ file }) => partitionOf(view, file));
  const gone = byPartition(before, deleted);
  const come = byPartition(after, inserted);
  const result: RowChanges = { deleted: [], inserted: [] };
  for (const partition of new Set([...gone.keys(), ...come.keys()])) {
    let sides = [gone.get(partition) ?? [], come.get(partition) ?? []];
    if (sides.every((side) => side.length > 0)) {
      const { fields } = after.definition;
      sides = withoutCopies(await digest(before, sides[0], fields), await digest(after, sides[1], fields));
    }
    for (const target of sides[0]) result.deleted.push(target);
    for (const target of sides[1]) result.inserted.push(target);
  }
  return result;
}

/** Writers spell the same partition value in different ways. */
function partitionOf(view: TableView, file: AddFile): string {
  const { partition, name } = layoutOf(view, file, []);
  return JSON.stringify(
    view.definition.partitionFields.map((each) =>
      partitionText(each.type, valueReader(each.type, partitionColumn(each, partition.get(each.name), name))(0))
    ),
  );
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
    const was = await deletedRows(store, old);
    const is = await deletedRows(store, file);
    deleted.push({ file: old, rows: difference(is, was) });
    inserted.push({ file, rows: difference(was, is) });
  }
  for (const file of earlier.values()) deleted.push({ file });
  const some = ({ rows }: FileRows) => rows?.length !== 0;
  return { deleted: deleted.filter(some), inserted: inserted.filter(some) };
}

/** Rows of a file, each with a 96-bit hash of its values, at which a chance collision is out of reach. */
interface Digest extends Required<FileRows> {
  readonly hashes: readonly Int32Array[];
}

const SEEDS = [0x243f6a88, 0x13198a2e, 0x299f31d0];

export function wideHashes(batch: Batch): Int32Array[] {
  return SEEDS.map((seed) => hashRows(batch, seed));
}

/** Numbers the distinct rows among `parts`, each the result of `wideHashes`, taken end to end. */
export function groupHashes(parts: readonly (readonly Int32Array[])[]): { groupOf: Int32Array; groups: number } {
  const lanes = SEEDS.map((_, lane) => concatWords(parts.map((hashes) => hashes[lane])));
  const { length } = lanes[0];
  const { groupOf, keys } = groupRows({
    fields: lanes.map(() => field("hash", "integer")),
    columns: lanes.map((words) => ({ shape: "fixed", length, valid: null, stride: 1, words })),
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
      parts.push(wideHashes(comparable(batch, fields)));
    }
    const hashes = SEEDS.map((_, lane) => concatWords(parts.map((part) => part[lane])));
    digests.push({ file: target.file, rows: concatWords(rows), hashes });
  }
  return digests;
}

/** Rows from before a change of type that cannot be brought to the new one equal no row after it. */
function comparable(batch: Batch, fields: readonly Field[]): Batch {
  try {
    return conform(batch, fields);
  } catch {
    return batch;
  }
}

function withoutCopies(gone: readonly Digest[], come: readonly Digest[]): FileRows[][] {
  const { groupOf, groups } = groupHashes([...gone, ...come].map(({ hashes }) => hashes));
  const goneRows = gone.reduce((sum, { rows }) => sum + rows.length, 0);
  // How many more of each distinct row there are after the commit than before it.
  const surplus = new Int32Array(groups);
  for (let at = 0; at < groupOf.length; at++) surplus[groupOf[at]] += at < goneRows ? -1 : 1;
  let next = 0;
  const unmatched = (digests: readonly Digest[], sign: number) =>
    digests.map(({ file, rows }) => ({
      file,
      rows: rows.filter(() => {
        const group = groupOf[next++];
        const left = surplus[group] * sign > 0;
        if (left) surplus[group] -= sign;
        return left;
      }),
    })).filter(({ rows }) => rows.length > 0);
  return [unmatched(gone, -1), unmatched(come, 1)];
}
