/** The table `<TABLE>_dead_letters`, where input that cannot be used lands exactly once. */
import { batchBytes, concatBatches, withColumns } from "../../columnar/batch.ts";
import { batchOf } from "../../columnar/builder.ts";
import { conform } from "../../columnar/cast.ts";
import type { Batch } from "../../columnar/column.ts";
import { type Row, rowReader } from "../../columnar/values.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import type { SourceBatch } from "../../sources/source.ts";
import { openStorage } from "../../storage/open.ts";
import { deleteWhere } from "../../table/merge/delete.ts";
import { viewOf } from "../../table/files/reader.ts";
import { MAX_FILE_BYTES } from "../../table/files/encode_tasks.ts";
import { LINEAGE_FIELDS } from "../../table/lineage.ts";
import { scan } from "../../table/scan.ts";
import { type TableStore, tableStore } from "../../table/context.ts";
import { Transaction } from "../../table/transaction.ts";
import { rowsIn } from "../../table/writer.ts";
import { FAILURE_FIELDS, LETTER_FIELDS } from "./schema.ts";
import { type Move, positionIn } from "../positions/positions.ts";
import { positionOf } from "../positions/replay.ts";
import { withdrawLetters } from "./retractions.ts";

const PLACE_FIELDS = LETTER_FIELDS.slice(FAILURE_FIELDS.length);

export function deadLettersLocation(table: string): string {
  return `${table.replace(/[\\/]+$/, "")}_dead_letters`;
}

/** Nothing if the table has none. With `raw`, each has its bytes as `value`. */
export async function* readDeadLetters(table: string, { raw = false }: { raw?: boolean } = {}): AsyncIterable<Row> {
  const store = tableStore(await openStorage(deadLettersLocation((await openStorage(table)).location)));
  const snapshot = await store.log.latest();
  if (!snapshot) return;
  const columns = [
    ...LINEAGE_FIELDS.map(({ name }) => name),
    "record",
    "reason",
    "failed_at",
    "path",
    ...raw ? ["value"] : [],
    "retry",
  ];
  // A retry that was cut short leaves the letters it would bring beside those it would replace.
  for await (const { retry, ...letter } of rowsIn(scan(viewOf(store, snapshot), { columns }))) {
    if (Number(retry) >= 0) yield letter;
  }
}

/** A message's place, for an error. */
export function placeOf({ _source, _partition, _offset }: Row): string {
  if (_partition !== null) return `${_source} partition ${_partition} offset ${_offset}`;
  return _offset === null ? String(_source) : `${_source} record ${_offset}`;
}

interface Covered {
  readonly batch: SourceBatch;
  readonly move: Move;
}

/**
 * The dead letters of one commit of the main table, which are committed just before it.
 *
 * Their table has positions too: how far the batches that left letters had read. A batch that starts before them is
 * being read again, after a crash, a restore or a replay, and first deletes the letters of its own messages.
 */
export class LetterWriter {
  count = 0;
  #transaction: Transaction | null = null;
  #covered: Covered | null = null;
  #cleared = false;
  /** Held back, so that a batch which is never committed leaves no trace. */
  #waiting: Batch[] = [];
  #waitingBytes = 0;

  /** `known` need not be the newest version: it only has to include what earlier attempts at these messages left. */
  constructor(
    private readonly store: TableStore,
    private readonly options: { appId: string; known: Snapshot | null },
  ) {}

  async begin(covered: Covered): Promise<void> {
    await this.#flush();
    this.#covered = covered;
    this.#cleared = false;
    if (this.#overlaps(this.options.known)) await this.#open();
  }

  /** For a rebuild, which reads everything again. */
  async clearAll(): Promise<void> {
    if (this.options.known) (await this.#open()).clear();
  }

  async add(failures: Batch): Promise<void> {
    if (failures.length === 0) return;
    this.count += failures.length;
    this.#waiting.push(failures);
    if ((this.#waitingBytes += batchBytes(failures)) >= MAX_FILE_BYTES) await this.#flush();
  }

  /** Deletes the letters of the upstream rows that the batch takes back, and says how many there were. */
  async withdraw(): Promise<number> {
    await this.#flush();
    const { batch } = this.#covered!;
    const { positions } = batch;
    const upstream = batch.kind === "changes" && batch.table;
    if (!upstream || (!this.#transaction && !this.options.known?.files.size)) return 0;
    const [[name, reached]] = positions;
    const versions = await withdrawLetters(await this.#open(), {
      txnId: this.#txnId(name),
      upstream,
      version: reached,
    });
    this.count = Math.max(0, this.count - versions.filter((version) => version === reached).length);
    return versions.length;
  }

  async #flush(): Promise<void> {
    if (this.#waiting.length === 0) return;
    const failures = concatBatches(this.#waiting.splice(0));
    this.#waitingBytes = 0;
    const transaction = await this.#open();
    const { batch } = this.#covered!;
    const failed_at = new Date();
    const read = rowReader(conform(failures, LINEAGE_FIELDS));
    const places = Array.from({ length: failures.length }, (_, row) => {
      const { _source, _partition, _offset } = read(row);
      const name = batch.kind === "changes"
        ? [...batch.positions.keys()][0]
        : positionOf({ source: _source as string, partition: _partition as number | null });
      const position_id = this.#txnId(name);
      const reached = batch.positions.get(name)!;
      transaction.setPosition(
        position_id,
        name.startsWith("file:") ? reached : Math.max(reached, positionIn(transaction.base, position_id) ?? -1),
      );
      return { failed_at, position_id, position: name.startsWith("kafka:") ? _offset : reached };
    });
    await transaction.append(withColumns(failures, PLACE_FIELDS, batchOf(PLACE_FIELDS, places).columns));
  }

  /** To be taken straight after `begin`. */
  savepoint(): () => Promise<void> {
    const { count } = this;
    const undo = this.#transaction?.savepoint();
    const cleared = this.#cleared;
    return async () => {
      this.count = count;
      this.#waiting = [];
      this.#waitingBytes = 0;
      this.#cleared = cleared;
      if (undo) return undo();
      await this.abort();
      this.#transaction = null;
    };
  }

  /** The new version, or null if there was nothing to commit. */
  async commit(): Promise<Snapshot | null> {
    await this.#flush();
    const transaction = this.#transaction;
    return transaction && (transaction.base || this.count > 0) ? await transaction.commit("DEAD LETTERS") : null;
  }

  async abort(): Promise<void> {
    await this.#transaction?.abort();
  }

  async #open(): Promise<Transaction> {
    if (!this.#transaction) {
      this.#transaction = new Transaction(this.store, await this.store.log.latest());
      if (!this.#transaction.base) this.#transaction.define({ fields: LETTER_FIELDS });
    }
    const transaction = this.#transaction;
    if (!this.#cleared && this.#overlaps(transaction.base)) await deleteWhere(transaction, this.#belongsToBatch());
    this.#cleared = true;
    return transaction;
  }

  #txnId(name: string): string {
    return `${this.options.appId}:${name}`;
  }

  #overlaps(letters: Snapshot | null): boolean {
    const move = this.#covered?.move;
    return [...move?.readFrom ?? []].some(([name, from]) => {
      const reached = positionIn(letters, this.#txnId(name));
      return reached !== undefined && (name.startsWith("file:") || move!.replaying.has(name) || reached > (from ?? -1));
    });
  }

  #belongsToBatch(): (letter: Row) => boolean {
    const { batch, move } = this.#covered!;
    const names = new Map([...batch.positions.keys()].map((name) => [this.#txnId(name), name]));
    const times = new Map(
      Array.from(
        batch.kind === "messages" ? batch.messages : [],
        (message) => [`${positionOf(message)} ${message.offset}`, message.timestampMs],
      ),
    );
    return ({ position_id, position, _timestamp }) => {
      const name = names.get(position_id as string);
      const timeMs = _timestamp === null ? null : Date.parse(_timestamp as string);
      if (name === undefined) return false;
      const replay = move.replaying.get(name);
      if (name.startsWith("kafka:")) {
        return times.get(`${name} ${position}`) === timeMs ||
          (times.has(`${name} ${position}`) && Number.isNaN(timeMs));
      }
      // What an earlier content of the file left is kept: it may be the only copy.
      if (name.startsWith("file:")) return replay !== undefined || Number(position) === batch.positions.get(name);
      return replay ? (timeMs ?? Infinity) >= replay.cursor : Number(position) > (move.readFrom.get(name) ?? -1);
    };
  }
}
