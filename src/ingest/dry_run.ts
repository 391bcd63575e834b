/** A dry run: connects, decodes the start of the next batch, and writes nothing. */
import { sliceRows } from "../columnar/batch.ts";
import type { Field } from "../columnar/schema.ts";
import { type Row, toRows } from "../columnar/values.ts";
import { hasInput, type Source, type SourceBatch } from "../sources/source.ts";
import { type ChainOptions, runsOf } from "./chain.ts";
import { placeOf } from "./dead_letters/writer.ts";
import { BatchDecoder } from "./decode/batch_decoder.ts";
import { checkedPlan } from "./ingest.ts";
import { jobsOf } from "./decode/split.ts";
import { openSource, sourceKind } from "./open_source.ts";
import { PositionBook } from "./positions/positions.ts";
import { checkReplay, replayCursors } from "./positions/replay.ts";
import { openRun } from "./context.ts";
import { rowFields, tableShape } from "./plan/schema_evolution.ts";

export interface Preview {
  readonly table: string;
  readonly exists: boolean;
  /** The table's columns as they would be after the batch. */
  readonly fields: readonly Field[];
  readonly key: readonly string[];
  readonly orderBy?: string;
  readonly partitionBy: readonly string[];
  /** Some of the rows that the batch gives. For an aggregate, before they are grouped. */
  readonly rows: Row[];
  /** Some of what would go to dead letters, each with its place. */
  readonly problems: string[];
}

const ROWS = 10;
const PROBLEMS = 5;

/** Of a chain, only the first stage has a source to look at. */
export async function previewIngest(options: ChainOptions): Promise<Preview> {
  const [first] = await runsOf(options);
  // Joining the group would take partitions from its members.
  const run = await openRun({ ...first, group: undefined });
  const table = await run.store.log.latest();
  const plan = await checkedPlan(run, table);
  const { appId } = run;
  const { replayFrom: from } = first;
  if (from !== undefined) checkReplay(plan, { table, location: run.store.storage.location });
  const source = await openSource(run, { plan, table, bounded: true });
  try {
    const book = new PositionBook(appId, plan.rebuild ? null : table);
    if (from !== undefined) {
      book.rewind(await replayCursors(source, { from, table: table!, appId, kind: sourceKind(first.from) }));
    }
    const batch = await firstBatch(source, book);
    const decoder = new BatchDecoder(plan, run.store.workers, rowFields(plan, table));
    let rows: Row[] = [];
    let problems: string[] = [];
    for await (const item of batch ? decoder.decode(() => jobsOf(batch), { signal: options.signal }) : []) {
      if ("restart" in item) {
        rows = [];
        problems = [];
      } else {
        rows.push(...toRows(sliceRows(item.part.changes.rows, 0, ROWS - rows.length)));
        const letters = toRows(sliceRows(item.part.letters, 0, PROBLEMS - problems.length));
        problems.push(...letters.map((letter) => `${placeOf(letter)}: ${letter.reason}`));
      }
    }
    const { key, orderBy, partitionBy } = plan.recipe;
    const fields = tableShape(plan, { table, rows: decoder.fields })?.fields ?? table!.fields;
    return {
      table: run.store.storage.location,
      exists: table !== null,
      fields,
      key,
      orderBy,
      partitionBy,
      rows,
      problems,
    };
  } finally {
    await source.close();
    await run.store.workers.close();
  }
}

async function firstBatch(source: Source, book: PositionBook): Promise<SourceBatch | null> {
  while (true) {
    const batch = await source.read(book);
    if (!batch || hasInput(batch)) return batch;
    book.advance(batch.positions);
  }
}
