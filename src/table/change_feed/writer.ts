/**
 * Writes a commit's change data files from its net effect (diff.ts), so that every kind of write gets them the same
 * way. A deleted and an inserted row with the same key are partners, and are written as the two images of an update.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#add-cdc-file
 */
import { coalesceBatches, withColumns } from "../../columnar/batch.ts";
import { columnOf } from "../../columnar/builder.ts";
import { conform } from "../../columnar/cast.ts";
import { take } from "../../columnar/column.ts";
import { field, fieldNamed } from "../../columnar/schema.ts";
import type { ChangeFile } from "../../log/actions.ts";
import { diffFiles, digestRows, type FileChanges, groupHashes } from "./diff.ts";
import { type FileRows, readRows, type TableView } from "../files/reader.ts";
import { MAX_FILE_BYTES } from "../files/encode_tasks.ts";
import type { FileWriter } from "../files/writer.ts";

const CHANGE_TYPE = field("_change_type", "string");

interface Side {
  readonly view: TableView;
  readonly targets: readonly FileRows[];
  /** The change type of a row with no partner on the other side, and of one with a partner. */
  readonly types: readonly [string, string];
}

export async function writeChangeFeed(
  changes: FileChanges,
  { writer, key }: { writer: FileWriter; key: readonly string[] },
): Promise<ChangeFile[]> {
  const { deleted, inserted } = await diffFiles(changes);
  const sides: Side[] = [
    { view: changes.before, targets: deleted, types: ["delete", "update_preimage"] },
    { view: changes.after, targets: inserted, types: ["insert", "update_postimage"] },
  ];
  const paired = key.length > 0 && deleted.length > 0 && inserted.length > 0 ? await pairRows(sides, key) : null;
  async function* labelRows() {
    let next = 0;
    for (const { view, targets, types } of sides) {
      for await (const batch of readRows(view, targets)) {
        const hasPartner = paired?.subarray(next, next + batch.length) ?? new Int32Array(batch.length);
        next += batch.length;
        const changeTypes = take(columnOf(CHANGE_TYPE, types), hasPartner);
        yield withColumns(conform(batch, changes.after.definition.fields), [CHANGE_TYPE], [changeTypes]);
      }
    }
  }
  const files: ChangeFile[] = [];
  for await (const batch of coalesceBatches(labelRows(), MAX_FILE_BYTES)) {
    for (const { path, partitionValues, size } of await writer.write(batch, { folder: "_change_data/" })) {
      files.push({ path, partitionValues, size, dataChange: false });
    }
  }
  return files;
}

/** 1 for each row that has a partner with its key. Where a key's group shrinks or grows, the spare rows have none. */
async function pairRows(sides: readonly Side[], key: readonly string[]): Promise<Int32Array> {
  const fields = key.map((name) => fieldNamed(sides[1].view.definition.fields, name));
  const parts: Int32Array[][] = [];
  let deletedCount = 0;
  for (const side of sides) {
    const stored = side.view.definition.fields.filter(({ name }) => fields.some((each) => each.name === name));
    for await (const batch of readRows(side.view, side.targets, stored)) {
      parts.push(digestRows(conform(batch, fields)));
      if (side === sides[0]) deletedCount += batch.length;
    }
  }
  const { groupOf, groups } = groupHashes(parts);
  const deletesLeft = new Int32Array(groups);
  const insertsLeft = new Int32Array(groups);
  groupOf.forEach((group, row) => {
    const ownSide = row < deletedCount ? deletesLeft : insertsLeft;
    ownSide[group]++;
  });
  return groupOf.map((group, row) => {
    const otherSide = row < deletedCount ? insertsLeft : deletesLeft;
    if (otherSide[group] === 0) return 0;
    otherSide[group]--;
    return 1;
  });
}
