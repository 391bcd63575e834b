/**
 * Turns Kafka tombstones into deletes.
 *
 * A tombstone has only a message key, which need not be the table's key: the topic may be keyed by customer and the
 * table by order, or a transform may derive the key. But every row has its message's key as `_key`. So a tombstone
 * deletes each table key whose current rows this job wrote from a message of the same topic and key.
 *
 * That leaves rows which no keyed message of the topic wrote, such as those of a backfill from files. For these the
 * message key is read as the table's key, but only if the topic's other messages show that to be right, or the key
 * names the table's key columns. If neither can be told, the tombstone is a dead letter.
 */
import { concatBatches, filterRows, rowsWhere, selectColumns } from "../../columnar/batch.ts";
import { batchOf } from "../../columnar/builder.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, columnNamed, isNull } from "../../columnar/column.ts";
import { groupRows } from "../../columnar/groups.ts";
import { fieldNamed, findField } from "../../columnar/schema.ts";
import { type Row, rowReader, toJson, toRows, toText, type Value } from "../../columnar/values.ts";
import { isKind } from "../../errors.ts";
import { textOf } from "../../formats/values.ts";
import { keyRow } from "../../pipelines/message_key.ts";
import { APP_ID_FIELD, isLineage } from "../../table/lineage.ts";
import { findMatches } from "../../table/merge/matches.ts";
import { scan } from "../../table/scan.ts";
import type { Transaction } from "../../table/transaction.ts";
import type { Plan } from "../plan/plan.ts";
import type { TaggedTombstone } from "./step.ts";

/** How many keyed messages of a topic are compared with the rows that they gave. */
const SAMPLE_ROWS = 20;
const MESSAGE_COLUMNS = ["_source", "_partition", "_offset"];

/** One table key that a tombstone may delete. */
export interface TombstoneDelete {
  readonly tombstone: TaggedTombstone;
  readonly key: Row;
  /** Asked when its turn comes, with the lineage of the key's current rows, or null if it has none. */
  applies(current: Row | null): boolean;
}

export interface TombstoneRequest {
  readonly plan: Plan;
  /** The key and lineage of each change around the tombstones. `Tombstone.change` counts in these. */
  readonly changes: Batch;
  readonly isDelete: (change: number) => boolean;
  /** Whether the message before a tombstone was a delete event of its key, in an earlier step. */
  readonly followsDelete: (lineage: Row) => boolean;
  readonly tombstones: readonly TaggedTombstone[];
  readonly onFailure: (tombstone: TaggedTombstone, reason: string) => void;
}

/** What a topic's keyed messages show. */
interface TopicKeying {
  readonly hasKeyedRows: boolean;
  /** Whether the message key is the table's key. Undefined if there is nothing to tell by. */
  readonly isTableKey: boolean | undefined;
}

export async function resolveTombstones(
  transaction: Transaction,
  request: TombstoneRequest,
): Promise<TombstoneDelete[]> {
  const keyings = new Map<Value, TopicKeying>();
  for (const topic of new Set(request.tombstones.map(({ lineage }) => lineage._source))) {
    keyings.set(topic, await judgeKeying(transaction, request, topic));
  }
  const readChange = rowReader(selectColumns(request.changes, [...MESSAGE_COLUMNS, "_key"]));
  const isDebezium = request.plan.config.settings.format === "debezium";
  const deleteEvents = isDebezium ? Array.from(rowsWhere(request.changes.length, request.isDelete), readChange) : [];
  const keyOfDelete = new Map(deleteEvents.map((event) => [messageOf(event), event._key]));
  // Debezium follows each delete event with a tombstone. It has nothing to add, and having no order, would delete a row
  // that the event itself had lost to.
  const followsDelete = ({ lineage }: TaggedTombstone) =>
    keyOfDelete.get(messageOf({ ...lineage, _offset: Number(lineage._offset) - 1 })) === lineage._key ||
    request.followsDelete(lineage);
  // Under another key than the table's it does add something, since the event may lack the table's. A key in Avro has
  // been read as the table's if it has those columns, and MongoDB's connector calls `_id` `id`.
  const isMongo = !request.plan.hasTransform && keyNames(request).join() === "_id";
  const hasTableKey = ({ lineage, readAsKey }: TaggedTombstone) =>
    isMongo || (keyings.get(lineage._source)!.isTableKey ?? readAsKey !== null);
  const tombstones = request.tombstones.filter((each) => !(hasTableKey(each) && followsDelete(each)));
  if (tombstones.length === 0) return [];
  const find = (names: readonly string[], rows: readonly Row[]) => {
    const fields = names.map((name) => ({ ...fieldNamed(transaction.definition.fields, name), nullable: true }));
    return findOwnRows(transaction, request, batchOf(fields, rows.map((row) => pick(row, names))));
  };
  const written = Map.groupBy(await find(["_key"], tombstones.map(({ lineage }) => lineage)), messageKeyOf);

  // In a topic that is keyed like the table, `2`, `{"id":2}` and no key at all may have written the same row.
  const names = keyNames(request);
  const literals = tombstones
    .filter(({ lineage, readAsKey }) => readAsKey && keyings.get(lineage._source)!.isTableKey)
    .map(({ lineage, readAsKey }) => ({ ...lineage, ...readAsKey }));
  const alike = (await find(names, literals)).filter((row) => row._key === null || isKeyedByTableKey(row, names));
  const keyedAlike = new Set(alike.map(messageOf));
  return tombstones.flatMap((tombstone) =>
    deletesOf(tombstone, {
      request,
      keyedAlike,
      written: written.get(messageKeyOf(tombstone.lineage)) ?? [],
      keying: keyings.get(tombstone.lineage._source)!,
    })
  );
}

interface Evidence {
  readonly request: TombstoneRequest;
  /** The rows that messages with the tombstone's key wrote. */
  readonly written: readonly Row[];
  readonly keying: TopicKeying;
  /** The messages that have no key, or one that spells their row's table key. */
  readonly keyedAlike: ReadonlySet<string>;
}

function deletesOf(
  tombstone: TaggedTombstone,
  { request, written, keying, keyedAlike }: Evidence,
): TombstoneDelete[] {
  const { plan, onFailure } = request;
  const { lineage, readAsKey, namesColumns, problem } = tombstone;
  const keyOf = (row: Row) => pick(row, keyNames(request));
  const keys = new Map(written.map((row) => [toJson(keyOf(row)), keyOf(row)]));
  const literal = readAsKey && keying.isTableKey !== false ? keyOf({ ...lineage, ...readAsKey }) : null;
  if (literal) keys.set(toJson(literal), literal);
  if (keys.size === 0 && keying.isTableKey !== false) onFailure(tombstone, problem!);

  const ownMessages = new Set(written.map(messageOf));
  return [...keys.values()].map((key) => ({
    tombstone,
    key,
    applies(current) {
      if (current && ownMessages.has(messageOf(current))) return true;
      if (key !== literal) return false;
      // With soft deletes, even a key that was never seen gets its row.
      if (!current) return true;
      const isOfTopic = current._source === lineage._source;
      // Debezium's tombstone only repeats a delete. A row that another topic wrote has moved there.
      if (plan.config.settings.format === "debezium" && !isOfTopic && current._partition !== null) return false;
      if (isOfTopic && keying.hasKeyedRows) return keyedAlike.has(messageOf(current));
      // In a topic whose other messages have no keys, a key can mean nothing but the table's.
      if (keying.isTableKey || (!plan.hasTransform && (namesColumns || isOfTopic))) return true;
      const doubt = `no message with its key wrote the row ${
        toJson(key)
      }, and none shows that the topic is keyed like the table`;
      onFailure(tombstone, `cannot tell what the tombstone deletes: ${doubt}`);
      return false;
    },
  }));
}

/** The job's own rows, stored or in `changes`, that equal one of `wanted`. Each has its table key, message and `_key`. */
async function findOwnRows(transaction: Transaction, request: TombstoneRequest, wanted: Batch): Promise<Row[]> {
  if (wanted.length === 0) return [];
  const { fields } = transaction.definition;
  const stamp = findField(fields, APP_ID_FIELD.name) ? [APP_ID_FIELD.name] : [];
  const names = new Set([...keyNames(request), ...MESSAGE_COLUMNS, "_key", ...stamp]);
  const spec = { key: wanted.fields, sortKey: [...names].map((name) => fieldNamed(fields, name)) };
  const { sortKeys } = await findMatches(transaction, { keys: groupRows(wanted), spec });
  const isOwn = (row: Row) => request.plan.job.ownStamps.includes((row[APP_ID_FIELD.name] ?? null) as string | null);
  const stored = toRows(sortKeys).filter(isOwn);

  // Groups are numbered in order of first appearance, so the wanted ones have the lowest numbers.
  const { groupOf } = groupRows(concatBatches([wanted, conform(request.changes, spec.key)]));
  const lastWanted = groupOf.subarray(0, wanted.length).reduce((a, b) => Math.max(a, b));
  const isWanted = (row: number) => groupOf[wanted.length + row] <= lastWanted;
  return [...stored, ...toRows(filterRows(conform(request.changes, spec.sortKey), isWanted))];
}

async function judgeKeying(transaction: Transaction, request: TombstoneRequest, topic: Value): Promise<TopicKeying> {
  const names = keyNames(request);
  const columns = [...new Set([...names, "_source", "_key"])];
  const sampleOf = (batch: Batch) => {
    const keys = columnNamed(batch, "_key");
    const readSource = rowReader(selectColumns(batch, ["_source"]));
    let found = 0;
    const isSampled = (row: number) =>
      found < SAMPLE_ROWS && !isNull(keys, row) && readSource(row)._source === topic && ++found > 0;
    return toRows(filterRows(selectColumns(batch, columns), isSampled));
  };
  let sample = sampleOf(request.changes);
  for await (const stored of sample.length > 0 ? [] : scan(transaction, { columns, where: { _source: topic } })) {
    sample = sampleOf(stored);
    if (sample.length > 0) break;
  }
  // A key in a registry's binary framing cannot be read here.
  const readable = sample.filter(({ _key }) => !/^(\0|base64:)/.test(_key as string));
  const isTableKey = readable.length === 0 ? undefined : readable.every((row) => isKeyedByTableKey(row, names));
  return { hasKeyedRows: sample.length > 0, isTableKey };
}

function isKeyedByTableKey(row: Row, key: readonly string[]): boolean {
  const names = key.filter((name) => !isLineage(name));
  if (names.length === 0) return true;
  try {
    const inKey = keyRow(row._key as string, names);
    return names.every((name) => textOf(inKey[name]) === toText(row[name]));
  } catch (error) {
    if (isKind(error, "input")) return false;
    throw error;
  }
}

/** The key columns, as the table spells them. */
function keyNames({ plan, changes }: TombstoneRequest): string[] {
  return plan.config.settings.key.map((name) => fieldNamed(changes.fields, name).name);
}

function pick(row: Row, names: readonly string[]): Row {
  return Object.fromEntries(names.map((name) => [name, row[name]]));
}

export function messageKeyOf({ _source, _key }: Row): string {
  return `${_source} ${_key}`;
}

function messageOf({ _source, _partition, _offset }: Row): string {
  return `${_source} ${_partition} ${_offset}`;
}
