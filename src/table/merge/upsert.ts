/**
 * The one keyed write. A change replaces all stored rows of its key, in whichever partition they lie, unless the stored
 * order is higher. The result is that of applying the changes one at a time, however they are cut into batches.
 */
import { mapLimited } from "../../async.ts";
import { concatBatches, takeRows } from "../../columnar/batch.ts";
import { conform } from "../../columnar/cast.ts";
import { type Batch, concatWords, take } from "../../columnar/column.ts";
import { groupRows } from "../../columnar/groups.ts";
import { takeWords } from "../../columnar/kernels.ts";
import { fieldNamed } from "../../columnar/schema.ts";
import { asStored } from "../../log/partition_values.ts";
import type { Changes } from "./changes.ts";
import { isRecent } from "../files/writer.ts";
import { identityFields } from "../lineage.ts";
import { findMatches, type Matches, readMatches } from "./matches.ts";
import { type Arrival, Precedence } from "./precedence.ts";
import type { Transaction } from "../transaction.ts";

export interface MergeSpec {
  /** Null equals null here. */
  readonly key: readonly string[];
  readonly orderBy?: string;
  /** By default `again`. With `unranked`, lineage is not looked at, and the later arrival wins every tie. */
  readonly arrival?: Arrival | "unranked";
}

const NONE = -1;
/** If this share of a batch's keys was written only just now, its own rows will soon be changed too. */
const HOT_SHARE = 0.05;

/** What each key has so far, as rows of the batch of ranks: those of the stored runs, then those of the changes. */
interface State {
  /** The run or change whose rows the key has. */
  readonly holder: Int32Array;
  /** Where its order comes from. A change with rows but no order, such as a soft tombstone, inherits it. */
  readonly order: Int32Array;
  /** Whether any did. */
  readonly inherits: boolean;
}

export async function mergeChanges(
  transaction: Transaction,
  changes: Changes,
  { key, orderBy, arrival = "again" }: MergeSpec,
): Promise<void> {
  if (changes.heads.length === 0) return;
  const { fields, partitionFields } = transaction.definition;
  const orderField = orderBy === undefined ? undefined : fieldNamed(fields, orderBy);
  const spec = {
    key: key.map((name) => fieldNamed(fields, name)),
    rank: [...orderField ? [orderField] : [], ...arrival === "unranked" ? [] : identityFields(fields)],
  };
  const keys = groupRows(asStored(conform(changes.heads, spec.key), partitionFields));
  const matches = await findMatches(transaction, { keys, spec });

  const ranks = concatBatches([...matches.files.map((match) => match.ranks), conform(changes.heads, spec.rank)]);
  const firstChange = ranks.length - changes.heads.length;
  const precedence = new Precedence(ranks, arrival === "unranked" ? "again" : arrival);
  const stored = storedHolders(concatWords(matches.files.map((match) => match.keyOf)), keys.hashes.length, precedence);
  const state = applyInOrder(changes, { keyOf: keys.groupOf, stored, firstChange, precedence });

  const { replaced, repeats } = outcomes(state, { stored, precedence });
  const rowsOf = (chosen: Uint8Array) => {
    const { members, keyOf } = winningRows(changes, { chosen, keyOf: keys.groupOf, holder: state.holder, firstChange });
    const rows = conform(
      members.length === changes.rows.length ? changes.rows : takeRows(changes.rows, members),
      fields,
    );
    if (!orderField || !state.inherits) return { rows, keyOf };
    const orders = take(ranks.columns[0], takeWords(state.order, 1, keyOf));
    return { rows: { ...rows, columns: rows.columns.with(fields.indexOf(orderField), orders) }, keyOf };
  };
  if (repeats.includes(1)) {
    const differs = await differingKeys(transaction, { matches, suspects: repeats, ...rowsOf(repeats) });
    repeats.forEach((flag, each) => flag !== 0 && (replaced[each] = differs[each]));
  }

  const index = matches.searched ? spec : undefined;
  const recentRuns = matches.files.reduce((sum, { file, keyOf }) => sum + (isRecent(file) ? keyOf.length : 0), 0);
  const hot = recentRuns >= keys.hashes.length * HOT_SHARE;
  transaction.changeKey = key;
  // Side by side, so that new rows are encoded while the old ones' files are synced or rewritten by workers.
  const steps = [
    () => transaction.removeRows(matches.files.map((match) => match.rows((each) => replaced[each] !== 0)), index),
    () => transaction.append(rowsOf(replaced).rows, { index, hot }),
  ];
  await mapLimited(steps, steps.length, (step) => step());
}

/** Another writer may have left a key with rows of several ranks. The highest speaks for them all. */
function storedHolders(keyOfRun: Int32Array, keys: number, precedence: Precedence): Int32Array {
  const holders = new Int32Array(keys).fill(NONE);
  for (let run = 0; run < keyOfRun.length; run++) {
    const held = holders[keyOfRun[run]];
    const byOrder = held === NONE
      ? 1
      : precedence.compareOrder(run, held) || Number(precedence.hasOrder(run)) - Number(precedence.hasOrder(held));
    if (byOrder > 0 || (byOrder === 0 && precedence.winsTie(run, held))) holders[keyOfRun[run]] = run;
  }
  return holders;
}

/** Ties are not transitive, and a delete forgets its order, so the changes cannot be reduced before meeting the table. */
function applyInOrder(
  { bounds, retracts }: Changes,
  { keyOf, stored, firstChange, precedence }: {
    keyOf: Int32Array;
    stored: Int32Array;
    firstChange: number;
    precedence: Precedence;
  },
): State {
  const holder = stored.slice();
  const order = stored.slice();
  let inherits = false;
  for (let change = 0; change < keyOf.length; change++) {
    const key = keyOf[change];
    const rank = firstChange + change;
    const held = holder[key];
    if (held !== NONE) {
      const byOrder = precedence.compareOrder(rank, order[key]);
      const wins = retracts[change] !== 0
        ? byOrder === 0 && precedence.sameLineage(rank, held)
        : byOrder > 0 || (byOrder === 0 && precedence.winsTie(rank, held));
      if (!wins) continue;
    }
    holder[key] = bounds[change + 1] > bounds[change] ? rank : NONE;
    if (held === NONE || precedence.hasOrder(rank)) order[key] = rank;
    else inherits ||= holder[key] !== NONE;
  }
  return { holder, order, inherits };
}

/** Only a change with the very rank that is stored can be a repeat, so only then are stored rows read and compared. */
function outcomes({ holder, order }: State, { stored, precedence }: { stored: Int32Array; precedence: Precedence }) {
  const replaced = new Uint8Array(stored.length);
  const repeats = new Uint8Array(stored.length);
  for (let key = 0; key < stored.length; key++) {
    const was = stored[key];
    const is = holder[key];
    if (is === was) continue;
    replaced[key] = 1;
    if (
      was !== NONE && is !== NONE && precedence.compareOrder(order[key], was) === 0 && precedence.sameLineage(is, was)
    ) repeats[key] = 1;
  }
  return { replaced, repeats };
}

/** The rows of the changes that hold the `chosen` keys, in the order in which they came, and the key of each. */
function winningRows(
  { bounds }: Changes,
  { chosen, keyOf, holder, firstChange }: {
    chosen: Uint8Array;
    keyOf: Int32Array;
    holder: Int32Array;
    firstChange: number;
  },
): { members: Int32Array; keyOf: Int32Array } {
  const members = new Int32Array(bounds[keyOf.length]);
  const keys = new Int32Array(members.length);
  let count = 0;
  for (let change = 0; change < keyOf.length; change++) {
    const key = keyOf[change];
    if (chosen[key] === 0 || holder[key] !== firstChange + change) continue;
    for (let row = bounds[change]; row < bounds[change + 1]; row++) members[count] = row, keys[count++] = key;
  }
  return { members: members.subarray(0, count), keyOf: keys.subarray(0, count) };
}

/** 1 for each suspect key whose new rows are not exactly its stored ones, in any order. */
async function differingKeys(
  transaction: Transaction,
  { matches, suspects, rows, keyOf }: { matches: Matches; suspects: Uint8Array; rows: Batch; keyOf: Int32Array },
): Promise<Uint8Array> {
  const stored = await readMatches(transaction, matches, (key) => suspects[key] !== 0);
  const { groupOf, keys } = groupRows(
    concatBatches([stored.rows, asStored(rows, transaction.definition.partitionFields)]),
  );
  const balance = new Int32Array(keys.length);
  groupOf.forEach((group, row) => balance[group] += row < stored.rows.length ? -1 : 1);
  const differs = new Uint8Array(suspects.length);
  concatWords([stored.keyOf, keyOf]).forEach((key, row) => differs[key] |= Number(balance[groupOf[row]] !== 0));
  return differs;
}
