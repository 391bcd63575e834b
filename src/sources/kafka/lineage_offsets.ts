/** `--starting-offsets lineage`: takes over a table that another job wrote, from the offsets in its rows. */
import { selectColumns } from "../../columnar/batch.ts";
import type { Batch } from "../../columnar/column.ts";
import { groupRows } from "../../columnar/groups.ts";
import { type Field, findField } from "../../columnar/schema.ts";
import { toRows, valueReader } from "../../columnar/values.ts";
import { SiltError } from "../../errors.ts";
import type { TableView } from "../../table/files/reader.ts";
import { scan } from "../../table/scan.ts";
import type { Offsets } from "../source.ts";

interface OffsetColumns {
  readonly partition: string;
  readonly offset: string;
  readonly topic?: string;
}

/** silt's names come first: a table that has both may hold its own data under Spark's. */
const NAMINGS = [["_partition", "_offset", "_source"], ["partition", "offset", "topic"]];

/** One past the highest offset that the table holds of each partition. */
export async function offsetsAfterLineage(view: TableView, topics: readonly string[]): Promise<Offsets> {
  const columns = findOffsetColumns(view.definition.fields);
  if (columns.topic === undefined && topics.length > 1) {
    throw new SiltError("usage", "--starting-offsets lineage with several topics needs a _source or topic column");
  }
  const next = new Map(topics.map((topic) => [topic, new Map<string, number>()]));
  const names = [columns.partition, columns.offset, ...columns.topic === undefined ? [] : [columns.topic]];
  for await (const batch of scan(view, { columns: names })) {
    for (const { topic, partition, offset } of highestOffsets(batch, columns)) {
      const ofTopic = next.get(topic ?? topics[0]);
      ofTopic?.set(partition, Math.max(ofTopic.get(partition) ?? 0, offset + 1));
    }
  }
  return Object.fromEntries([...next].map(([topic, offsets]) => [topic, Object.fromEntries(offsets)]));
}

function findOffsetColumns(fields: readonly Field[]): OffsetColumns {
  for (const naming of NAMINGS) {
    const [partition, offset, topic] = naming.map((name) => findField(fields, name)?.name);
    if (partition !== undefined && offset !== undefined) return { partition, offset, topic };
  }
  throw new SiltError(
    "usage",
    "--starting-offsets lineage needs the columns _partition and _offset, or partition and offset",
  );
}

function* highestOffsets(
  batch: Batch,
  { partition, offset, topic }: OffsetColumns,
): Iterable<{ topic: string | null; partition: string; offset: number }> {
  const { keys, groupOf } = groupRows(selectColumns(batch, topic === undefined ? [partition] : [partition, topic]));
  const offsets = selectColumns(batch, [offset]);
  const readOffset = valueReader(offsets.fields[0].type, offsets.columns[0]);
  const highest = new Float64Array(keys.length).fill(-1);
  groupOf.forEach((group, row) => {
    highest[group] = Math.max(highest[group], Number(readOffset(row) ?? -1));
  });
  for (const [group, key] of toRows(keys).entries()) {
    if (Number.isNaN(highest[group])) {
      throw new SiltError("usage", `--starting-offsets lineage needs numbers in the column ${offset}`);
    }
    if (key[partition] === null || highest[group] < 0) continue;
    const name = topic === undefined ? null : key[topic];
    yield { topic: name === null ? null : String(name), partition: String(key[partition]), offset: highest[group] };
  }
}
