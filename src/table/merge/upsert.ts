/**
 * The upsert behind every keyed write. A change replaces all stored rows of its key, in whichever partition they lie,
 * unless the stored order is higher. The result is that of applying the changes one at a time, however they are cut
 * into batches.
 *
 * Three rules vary that: a change's absent fields keep their values (row_pool.ts), `keepsFirst` lets no change replace
 * a row, and `history` keeps what a change would replace (history.ts).
 *
 * Terms:
 * - A key is known by its number among the batch's distinct keys.
 * - A sort key is the order columns and the identity columns. It decides between versions of a key (precedence.ts).
 * - A candidate is one version of a key: a stored span (key_index.ts) or a change. It is known by its row in one batch
 *   of sort keys, which has the spans first and then the changes.
 * - A key's winner is the candidate whose rows it has.
 *
 * Steps:
 * 1. Find the stored spans of the batch's keys, and each key's stored winner.
 * 2. Apply the changes in order, to get each key's final winner.
 * 3. Skip the duplicates: winners whose rows are already stored, as in a replay.
 * 4. Remove the stored rows of the keys that are left, and append their winners' rows.
 */
import { mapLimited } from "../../async.ts";
import { concatBatches, takeRows } from "../../columnar/batch.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, concatWords, take } from "../../columnar/column.ts";
import { groupMembers, groupRows } from "../../columnar/groups.ts";
import { takeWords } from "../../columnar/kernels.ts";
import { fieldNamed } from "../../columnar/schema.ts";
import { type Row, rowReader } from "../../columnar/values.ts";
import { asStored } from "../../log/partition_values.ts";
import { compileRules } from "../../log/row_rules.ts";
import { SiltError } from "../../errors.ts";
import type { Changes } from "./changes.ts";
import { isRecent } from "../files/writer.ts";
import { identityFields, isLineage, SOURCE_POSITION } from "../lineage.ts";
import { mergeHistory } from "./history.ts";
import { findMatches, type Matches, readMatches } from "./matches.ts";
import { type Arrival, Precedence } from "./precedence.ts";
import { RowPool } from "./row_pool.ts";
import type { Transaction } from "../transaction.ts";

export interface MergeSpec {
  /** Null equals null here. */
  readonly key: readonly string[];
  /** One column, or several of which the first decides first. */
  readonly orderBy?: string | readonly string[];
  readonly keepsFirst?: boolean;
  readonly history?: boolean;
  /** Told of a change that cannot be applied, and is left out. By default that is an error. */
  readonly reject?: (change: number, reason: string) => void;
  /** By default `again`. With `ignoreLineage`, lineage is not looked at, and the later arrival wins every tie. */
  readonly arrival?: Arrival | "ignoreLineage";
  /** By change: a further condition, which is given the sort key of the key's current rows, or null if it has none. */
  readonly conditions?: ReadonlyMap<number, (current: Row | null) => boolean>;
}

/** What became of the changes. */
export interface MergeOutcome {
  /** 1 for each change that won when its turn came. */
  readonly applied: Uint8Array;
  /** For each change, the number of its key. */
  readonly keyOf: Int32Array;
  /** Whether change `a` would replace what change `b` wrote. */
  beats(a: number, b: number): boolean;
}

/** The winner of a key that has no rows. */
const NONE = -1;
/** If this share of a batch's keys lies in recent files, the batch's own rows are likely to change soon too. */
const HOT_SHARE = 0.05;

/** The stored spans and the changes that compete for a batch's keys. */
interface Candidates {
  readonly changes: Changes;
  readonly keyOfChange: Int32Array;
  /** Change `i` is candidate `firstChange + i`. */
  readonly firstChange: number;
  readonly precedence: Precedence;
  /** For each key, its winner before any change. */
  readonly storedWinners: Int32Array;
  /** Whether a change meets its condition, given its key's current winner. Undefined if none has one. */
  readonly allows?: (change: number, current: number) => boolean;
  /** Fills the absent fields of a change that is about to replace `current`, or refuses it. Undefined if none has any. */
  readonly fill?: (change: number, current: number) => boolean;
  readonly keepsFirst: boolean;
}

/** Where each key stands after all the changes. */
interface Resolution {
  readonly winners: Int32Array;
  /** The candidate that gives the key its order. A winner with none, such as a soft delete, inherits the last one. */
  readonly orderFrom: Int32Array;
  readonly anyInheritsOrder: boolean;
  readonly applied: Uint8Array;
}

/** Rows, and the key of each. */
interface KeyedRows {
  readonly rows: Batch;
  readonly keyOf: Int32Array;
}

export async function mergeChanges(
  transaction: Transaction,
  changes: Changes,
  { key, orderBy = [], arrival = "again", conditions, keepsFirst = false, history, reject = refuse }: MergeSpec,
): Promise<MergeOutcome> {
  if (changes.keys.length === 0) return { applied: new Uint8Array(0), keyOf: new Int32Array(0), beats: () => false };
  const { fields, partitionFields } = transaction.definition;
  const order = [orderBy].flat().map((name) => fieldNamed(fields, name));
  const identity = arrival === "ignoreLineage" ? [] : identityFields(fields);
  const position = identity.length > 0
    ? fields.filter((each) => each.name === SOURCE_POSITION && !order.includes(each))
    : [];
  const spec = {
    key: key.map((name) => fieldNamed(fields, name)),
    sortKey: [...order, ...position, ...identity],
  };
  const distinct = groupRows(asStored(conform(changes.keys, spec.key), partitionFields));
  const keyCount = distinct.hashes.length;

  const matches = await findMatches(transaction, { keys: distinct, spec });
  const tieBreak = arrival === "ignoreLineage" ? "again" : arrival;
  if (history) {
    const request = { changes, keyOfChange: distinct.groupOf, keys: distinct.keys, matches, order, identity };
    const applied = await mergeHistory(transaction, { ...request, arrival: tieBreak, conditions, reject });
    return { applied, keyOf: distinct.groupOf, beats: () => false };
  }
  const sortKeys = concatBatches([matches.sortKeys, conform(changes.keys, spec.sortKey)]);
  const precedence = new Precedence(sortKeys, tieBreak, { hasPosition: position.length > 0 });
  const keyOfSpan = matches.keyOf;
  const filler = changes.marks && await prepareFilling(transaction, {
    changes,
    keyOfChange: distinct.groupOf,
    keyCount,
    firstChange: keyOfSpan.length,
    matches,
    reject,
  });
  const candidates: Candidates = {
    changes,
    keyOfChange: distinct.groupOf,
    firstChange: keyOfSpan.length,
    precedence,
    storedWinners: pickStoredWinners(keyOfSpan, keyCount, precedence),
    allows: conditions && createConditionTest(conditions, sortKeys),
    fill: filler?.fill,
    keepsFirst,
  };

  const resolution = applyInOrder(candidates);
  const takeWinners = (chosen: Uint8Array): KeyedRows => {
    const { numbers, keyOf } = listWinningRows(candidates, resolution, chosen);
    const rows = filler?.pool.take(numbers) ??
      conform(numbers.length === changes.rows.length ? changes.rows : takeRows(changes.rows, numbers), fields);
    if (order.length === 0 || !resolution.anyInheritsOrder) return { rows, keyOf };
    const orderFrom = takeWords(resolution.orderFrom, 1, keyOf);
    const columns = fields.map((each, at) => {
      const inherits = order.includes(each) && !isLineage(each.name);
      return inherits ? take(sortKeys.columns[order.indexOf(each)], orderFrom) : rows.columns[at];
    });
    return { rows: { ...rows, columns }, keyOf };
  };

  const { replaced, maybeDuplicate } = classifyKeys(candidates, resolution);
  if (maybeDuplicate.includes(1)) {
    const incoming = takeWinners(maybeDuplicate);
    const stored = await readMatches(transaction, matches, (each) => maybeDuplicate[each] !== 0);
    const differs = findDifferingKeys(
      stored,
      { ...incoming, rows: asStored(incoming.rows, partitionFields) },
      keyCount,
    );
    for (let each = 0; each < keyCount; each++) {
      if (maybeDuplicate[each] !== 0) replaced[each] = differs[each];
    }
  }

  const index = matches.searched ? spec : undefined;
  const hot = countRecentSpans(matches) >= keyCount * HOT_SHARE;
  transaction.changeKey = key;
  // Side by side, so that new rows are encoded while the old ones' files are synced or rewritten by workers.
  const steps = [
    () => transaction.removeRows(matches.files.map((match) => match.rows((each) => replaced[each] !== 0)), index),
    () => transaction.append(takeWinners(replaced).rows, { index, hot }),
  ];
  await mapLimited(steps, steps.length, (step) => step());
  const { firstChange } = candidates;
  return {
    applied: resolution.applied,
    keyOf: distinct.groupOf,
    beats: (a, b) => precedence.beats(firstChange + a, firstChange + b),
  };
}

function refuse(_change: number, reason: string): never {
  throw new SiltError("input", `cannot apply a change: ${reason}`);
}

interface FillRequest extends Pick<Candidates, "changes" | "keyOfChange" | "firstChange"> {
  readonly keyCount: number;
  readonly matches: Matches;
  readonly reject: NonNullable<MergeSpec["reject"]>;
}

/** Reads the stored rows of the keys that have a change with absent fields. Undefined if there is no such change. */
async function prepareFilling(
  transaction: Transaction,
  { changes, keyOfChange, keyCount, firstChange, matches, reject }: FillRequest,
): Promise<{ pool: RowPool; fill: Candidates["fill"] } | undefined> {
  const wanted = new Uint8Array(keyCount);
  changes.marks!.forEach((mark, change) => {
    if (mark?.sent || mark?.unavailable?.length) wanted[keyOfChange[change]] = 1;
  });
  if (!wanted.includes(1)) return undefined;
  const stored = await readMatches(transaction, matches, (key) => wanted[key] !== 0);
  const pool = new RowPool(changes, stored.rows, compileRules(transaction.definition));
  const { bounds, members } = groupMembers(stored.keyOf, keyCount);
  const rowsOf = (key: number, winner: number) => {
    if (winner === NONE) return [];
    if (winner >= firstChange) return pool.rowsOf(winner - firstChange);
    return Array.from(members.subarray(bounds[key], bounds[key + 1]), (row) => pool.firstStored + row);
  };
  const fill = (change: number, current: number) => {
    const problem = changes.marks![change] && pool.fill(change, rowsOf(keyOfChange[change], current));
    if (problem !== undefined) reject(change, problem);
    return problem === undefined;
  };
  return { pool, fill };
}

function createConditionTest(conditions: NonNullable<MergeSpec["conditions"]>, sortKeys: Batch): Candidates["allows"] {
  const read = rowReader(sortKeys);
  return (change, current) => conditions.get(change)?.(current === NONE ? null : read(current)) ?? true;
}

/**
 * Another writer may have left a key with several spans that differ in their sort keys. Changes are compared with the
 * highest of them, where having an order is higher than having none.
 */
function pickStoredWinners(keyOfSpan: Int32Array, keyCount: number, precedence: Precedence): Int32Array {
  const winners = new Int32Array(keyCount).fill(NONE);
  for (let span = 0; span < keyOfSpan.length; span++) {
    const key = keyOfSpan[span];
    const current = winners[key];
    if (current === NONE) {
      winners[key] = span;
      continue;
    }
    let byOrder = precedence.compareOrder(span, current);
    if (byOrder === 0) byOrder = Number(precedence.hasOrder(span)) - Number(precedence.hasOrder(current));
    if (byOrder > 0 || (byOrder === 0 && precedence.winsTie(span, current))) winners[key] = span;
  }
  return winners;
}

/**
 * Lets each change challenge its key's current winner. A key's changes cannot be reduced to one beforehand: ties are
 * not transitive, and a delete leaves no order behind, so that any later change wins.
 */
function applyInOrder(
  { changes, keyOfChange, storedWinners, firstChange, precedence, allows, fill, keepsFirst }: Candidates,
): Resolution {
  const { bounds, retracts } = changes;
  const winners = storedWinners.slice();
  const orderFrom = storedWinners.slice();
  const applied = new Uint8Array(keyOfChange.length);
  let anyInheritsOrder = false;
  for (let change = 0; change < keyOfChange.length; change++) {
    const key = keyOfChange[change];
    const candidate = firstChange + change;
    const current = winners[key];
    if (current !== NONE) {
      if (keepsFirst) continue;
      const byOrder = precedence.compareOrder(candidate, orderFrom[key]);
      const wins = retracts[change] !== 0
        ? byOrder === 0 && precedence.sameLineage(candidate, current)
        : byOrder > 0 || (byOrder === 0 && precedence.winsTie(candidate, current));
      if (!wins) continue;
    }
    if (allows && !allows(change, current)) continue;
    if (fill && !fill(change, current)) continue;
    applied[change] = 1;
    const hasRows = bounds[change + 1] > bounds[change];
    winners[key] = hasRows ? candidate : NONE;
    if (current === NONE || precedence.hasOrder(candidate)) orderFrom[key] = candidate;
    else if (hasRows) anyInheritsOrder = true;
  }
  return { winners, orderFrom, anyInheritsOrder, applied };
}

/**
 * Flags the keys whose winner changed, and those among them whose new winner has the stored sort key. Only the latter
 * can be duplicates, so only their stored rows need to be read and compared.
 */
function classifyKeys(
  { storedWinners, precedence }: Candidates,
  { winners, orderFrom }: Resolution,
): { replaced: Uint8Array; maybeDuplicate: Uint8Array } {
  const replaced = new Uint8Array(winners.length);
  const maybeDuplicate = new Uint8Array(winners.length);
  for (let key = 0; key < winners.length; key++) {
    const before = storedWinners[key];
    const after = winners[key];
    if (after === before) continue;
    replaced[key] = 1;
    if (before === NONE || after === NONE) continue;
    const sameOrder = precedence.compareOrder(orderFrom[key], before) === 0;
    if (sameOrder && precedence.sameLineage(after, before)) maybeDuplicate[key] = 1;
  }
  return { replaced, maybeDuplicate };
}

/** The rows of the changes that won the keys flagged in `chosen`, in the order in which they came. */
function listWinningRows(
  { changes: { bounds }, keyOfChange, firstChange }: Candidates,
  { winners }: Resolution,
  chosen: Uint8Array,
): { numbers: Int32Array; keyOf: Int32Array } {
  const numbers = new Int32Array(bounds[keyOfChange.length]);
  const keyOf = new Int32Array(numbers.length);
  let count = 0;
  for (let change = 0; change < keyOfChange.length; change++) {
    const key = keyOfChange[change];
    if (chosen[key] === 0 || winners[key] !== firstChange + change) continue;
    for (let row = bounds[change]; row < bounds[change + 1]; row++) {
      numbers[count] = row;
      keyOf[count] = key;
      count++;
    }
  }
  return { numbers: numbers.subarray(0, count), keyOf: keyOf.subarray(0, count) };
}

/** Flags each key whose incoming rows are not exactly its stored ones, in any order. */
function findDifferingKeys(stored: KeyedRows, incoming: KeyedRows, keyCount: number): Uint8Array {
  const { groupOf, hashes } = groupRows(concatBatches([stored.rows, incoming.rows]));
  // For each distinct row, how many more copies come in than are stored.
  const surplus = new Int32Array(hashes.length);
  for (let row = 0; row < groupOf.length; row++) surplus[groupOf[row]] += row < stored.rows.length ? -1 : 1;
  const keyOf = concatWords([stored.keyOf, incoming.keyOf]);
  const differs = new Uint8Array(keyCount);
  for (let row = 0; row < keyOf.length; row++) {
    if (surplus[groupOf[row]] !== 0) differs[keyOf[row]] = 1;
  }
  return differs;
}

function countRecentSpans({ files }: Matches): number {
  return files.reduce((sum, { file, keyOf }) => sum + (isRecent(file) ? keyOf.length : 0), 0);
}
