/**
 * Lets the rows at the start of a file vote on the notation of their columns. After the first few thousand, most rows
 * can no longer change a result. Kernels then pick out those that can, and only these are counted.
 */
import { ROW_WORDS } from "../tape/format.ts";
import { Kind, TOKEN_WORDS } from "../tape/tape.ts";
import { ColumnVotes, ENOUGH_VOTES } from "./column_notation.ts";
import type { Dialect } from "./dialect.ts";
import type { CsvOptions } from "./options.ts";
import { RowKernel } from "./row_kernel.ts";
import { RowReader } from "./rows.ts";
import { loadScratch } from "./scratch.ts";
import type { Head } from "./sniff.ts";
import { Tokenizer } from "./tokenizer.ts";

export function countVotes(body: Head, dialect: Dialect, options: CsvOptions & { width: number }): ColumnVotes[] {
  const { width } = options;
  const votes = Array.from({ length: width }, () => new ColumnVotes(options));
  const reader = new RowReader(dialect, { width }).reset(body.bytes, body.isLast);
  let countRun: (() => void) | undefined;
  for (let rows = 0; reader.next(); rows++) {
    const { cells } = reader;
    if (reader.problem || !(cells.count === width || cells.hasSpareCell(width))) continue;
    countRow(cells, votes);
    if (rows < ENOUGH_VOTES || !RowKernel.suits({ dialect })) continue;
    countRun ??= prepareRuns(body.bytes, reader, votes);
    countRun();
  }
  return votes;
}

function countRow(row: Tokenizer, votes: readonly ColumnVotes[]): void {
  for (let cell = 0; cell < votes.length; cell++) votes[cell].count(row, cell);
}

/** Each call of the result counts the ordinary rows that follow the reader's place, and moves it past them. */
function prepareRuns(bytes: Uint8Array, reader: RowReader, votes: readonly ColumnVotes[]): () => void {
  const { dialect } = reader;
  const tape = loadScratch(bytes);
  const { memory } = tape;
  const sizeBytes = tape.sizeBytes;
  const columns = votes.map(() => ({ nullMarkers: [], holdsValues: false }));
  const kernel = new RowKernel({ dialect, columns, endsWithDelimiter: true });
  votes.forEach((_, cell) => kernel.setColumn(cell, Kind.Cell, false));
  const row = new Tokenizer(dialect);
  row.reset(bytes, false);
  return () => {
    if (!kernel.passRow()) return;
    tape.length = TOKEN_WORDS;
    tape.sizeBytes = sizeBytes;
    const run = kernel.write(tape, reader.end, bytes.length);
    reader.skip(run.sizeBytes, run.lines);
    const settled = memory.claimWith(Int32Array.from(votes, (column) => column.settled));
    const { findTellingCsvRow } = memory.kernels;
    const count = run.rows.length / ROW_WORDS;
    for (let index = 0; index < count; index++) {
      index += findTellingCsvRow(run.rows[index * ROW_WORDS], count - index, votes.length, settled);
      if (index === count) break;
      row.scan(run.rows[index * ROW_WORDS + 1]);
      countRow(row, votes);
    }
  };
}
