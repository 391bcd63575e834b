import { findField } from "../../columnar/schema.ts";
import { groupRows } from "../../columnar/groups.ts";
import { selectColumns } from "../../columnar/batch.ts";
import { valueReader } from "../../columnar/values.ts";
import { SiltError } from "../../errors.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import { openKafkaSource } from "./source.ts";
import { parseKafkaUrl } from "../../kafka/config/url.ts";
import type { Source } from "../source.ts";
import { type TableView, viewOf } from "../../table/files/reader.ts";
import { scan } from "../../table/scan.ts";
import type { Offsets } from "../../ingest/options.ts";
import { PositionBook } from "../../ingest/positions/positions.ts";
import type { Run } from "../../ingest/context.ts";

export async function openKafka(
  run: Run,
  { table, bounded }: { table: Snapshot | null; bounded: boolean },
): Promise<Source> {
  const { options, warn, store, appId } = run;
  const { maxOffsetsPerTrigger, onDataLoss, startingTimestamp, group, kafka } = options;
  const url = parseKafkaUrl(options.from);
  const read = new PositionBook(appId, options.rebuild ? null : table).keys();
  const unread = url.topics.filter((topic) => !read.some((name) => name.startsWith(`kafka:${topic}:`)));
  let { startingOffsets } = options;
  if (startingOffsets === "lineage") {
    if (!table) {
      throw new SiltError(
        "usage",
        `--starting-offsets lineage needs an existing table, and there is none at ${store.storage.location}`,
      );
    }
    startingOffsets = unread.length > 0 ? await offsetsAfterLineage(viewOf(store, table), url.topics) : "earliest";
  }
  const settings = {
    bounded,
    warn,
    startingOffsets,
    startingTimestampMs: startingTimestamp?.getTime(),
    maxOffsetsPerTrigger,
    onDataLoss,
    group,
    kafka,
  };
  return await openKafkaSource(url, settings);
}

/** For a table that some other job wrote: one past the highest offset that it holds of each partition. */
async function offsetsAfterLineage(view: TableView, topics: readonly string[]): Promise<Offsets> {
  const { fields } = view.definition;
  const highest = new Map(topics.map((topic) => [topic, new Map<string, number>()]));
  const forms = [["_partition", "_offset", "_source"], ["partition", "offset", "topic"]]
    .map((names) => names.flatMap((name) => findField(fields, name)?.name ?? []))
    .filter(([partition, offset]) => /partition$/i.test(partition) && /offset$/i.test(offset));
  if (forms.length === 0) {
    throw new SiltError(
      "usage",
      "--starting-offsets lineage needs the columns _partition and _offset, or partition and offset",
    );
  }
  // A table with both pairs may have its own data under the plain names.
  const [partition, offset, topic] = forms[0];
  if (topic === undefined && topics.length > 1) {
    throw new SiltError("usage", "--starting-offsets lineage with several topics needs a _source or topic column");
  }
  for await (const batch of scan(view, { columns: forms[0] })) {
    const { keys, groupOf } = groupRows(selectColumns(batch, topic === undefined ? [partition] : [partition, topic]));
    const readOffset = valueReader(batch.fields[1].type, batch.columns[1]);
    const tops = new Float64Array(keys.length).fill(-1);
    groupOf.forEach((group, row) => tops[group] = Math.max(tops[group], Number(readOffset(row) ?? -1)));
    const [readPartition, readTopic = () => topics[0]] = keys.fields.map(({ type }, index) =>
      valueReader(type, keys.columns[index])
    );
    tops.forEach((top, group) => {
      if (Number.isNaN(top)) {
        throw new SiltError("usage", `--starting-offsets lineage needs numbers in the column ${offset}`);
      }
      const ofTopic = highest.get(String(readTopic(group) ?? topics[0]));
      const number = readPartition(group);
      if (ofTopic && number !== null && top >= 0) {
        ofTopic.set(String(number), Math.max(ofTopic.get(String(number)) ?? 0, top + 1));
      }
    });
  }
  return Object.fromEntries([...highest].map(([name, offsets]) => [name, Object.fromEntries(offsets)]));
}
