/** The CSV tokenizer against Papa Parse, and against itself when its input is cut in other ways. */
import assert from "node:assert/strict";
import Papa from "papaparse";
import { findCut } from "../../src/formats/csv/cut.ts";
import { detectLayout } from "../../src/formats/csv/detect.ts";
import { standardDialect } from "../../src/formats/csv/dialect.ts";
import { RowKernel } from "../../src/formats/csv/row_kernel.ts";
import { RowReader } from "../../src/formats/csv/rows.ts";
import { readNumber, readTime } from "../../src/formats/notation.ts";
import { utf8 } from "../support/chunks.ts";
import { cellSink, formatOf, readCsv } from "../support/csv.ts";
import { forSeeds } from "../support/random.ts";

const PIECES = [
  "",
  "a",
  " b",
  '"',
  "'",
  "\\",
  'x"',
  ",",
  ";",
  "\t",
  "|",
  "¦",
  "©",
  "\n",
  "\r\n",
  "é😀",
  "1",
  "long text",
];
const VALUES = [
  "",
  "1,5",
  "1.5",
  "1.234",
  "1,234",
  "101,102,103",
  "1/2/2024",
  "25/1/2024",
  "1/25/2024",
  "\\N",
  "NULL",
  "7",
];

const randomText = (random, most, pieces = PIECES) =>
  random.list(random.below(most), () => random.pick(pieces)).join("");

/** Each row's cells or problem, with its line. More bytes are given `step` at a time. */
function rowsOf(bytes, dialect, { width, step = bytes.length, line } = {}) {
  const reader = new RowReader(dialect, { width, line });
  const rows = [];
  for (let start = 0, end = 0; end < bytes.length; start += reader.end) {
    end = Math.min(end + step, bytes.length);
    reader.reset(bytes.subarray(start, end), end === bytes.length);
    while (reader.next()) rows.push({ line: reader.line, cells: reader.problem ? null : reader.cells.texts() });
  }
  return { rows, nextLine: reader.nextLine };
}

function randomDialect(random) {
  const escape = random.pick([null, null, "\\"]);
  return {
    ...standardDialect(random.pick([",", ",", "\t", "¦"])),
    quote: random.pick(['"', '"', '"', null]),
    escape,
    escapesUnquoted: escape !== null && random.chance(0.5),
    padded: random.chance(0.2),
    strayQuotes: random.pick(["trusted", "suspect", "text"]),
  };
}

Deno.test("any text that Papa Parse reads without an error has the same cells", async () => {
  let compared = 0;
  await forSeeds(3000, (random) => {
    const delimiter = random.pick([",", "\t", "¦"]);
    const text = randomText(random, 24, [...PIECES.filter((each) => each !== "\r\n"), delimiter, delimiter, '"']) +
      "\n";
    const { data, errors } = Papa.parse(text, { delimiter, newline: "\n" });
    const { rows } = rowsOf(utf8(text), standardDialect(delimiter));
    assert.equal(rows.some((row) => row.cells === null), errors.length > 0, JSON.stringify(text));
    if (errors.length > 0) return;
    assert.deepEqual(rows.map((row) => row.cells), data.slice(0, -1), JSON.stringify(text));
    compared++;
  });
  assert.ok(compared > 1500);
});

Deno.test("what Papa Parse writes with any quote and line break is read back, and so is each raw record", () =>
  forSeeds(150, (random) => {
    const fields = random.list(2 + random.below(3), (index) => `c${index}`);
    const data = random.list(1 + random.below(8), () => fields.map((_, i) => i === 0 ? "k" : randomText(random, 4)));
    const quote = random.pick([undefined, undefined, "'"]);
    const delimiter = random.pick([...",;\t|"]);
    const quotes = quote !== undefined || random.chance(0.3);
    const text = Papa.unparse({ fields, data }, {
      delimiter,
      quoteChar: quote,
      quotes,
      newline: random.pick(["\n", "\r\n"]),
    });
    const expected = data.map((cells) => Object.fromEntries(fields.map((name, i) => [name, cells[i] || null])));
    const read = readCsv(text, { quote, sizes: [1 + random.below(40)] });
    assert.deepEqual(read.rows, expected, JSON.stringify(text));
    for (const options of [{}, { quote }]) {
      assert.deepEqual(read.raws.flatMap((raw) => readCsv(raw, { ...options, message: true }).rows), expected);
    }
  }));

Deno.test("rows do not depend on how the bytes arrive, nor on where a file is cut for workers", async () => {
  let cuts = 0;
  await forSeeds(2500, (random) => {
    const dialect = randomDialect(random);
    const bytes = utf8(randomText(random, 60, [...PIECES, dialect.delimiter, dialect.delimiter, '"', "\n", "\n"]));
    const width = 2 + random.below(2);
    const whole = rowsOf(bytes, dialect, { width }).rows;
    const context = JSON.stringify([new TextDecoder().decode(bytes), dialect, width]);
    assert.deepEqual(rowsOf(bytes, dialect, { width, step: 1 + random.below(9) }).rows, whole, context);
    const cut = findCut(bytes.subarray(0, random.below(bytes.length + 1)), { dialect, width });
    const first = rowsOf(bytes.subarray(0, cut), dialect, { width });
    const second = rowsOf(bytes.subarray(cut), dialect, { width, line: first.nextLine });
    assert.deepEqual([...first.rows, ...second.rows], whole, `${context} cut at ${cut}`);
    if (cut > 0) cuts++;
  });
  assert.ok(cuts > 1200);
});

Deno.test("one stray quote, wherever it is, costs at most its own row", () =>
  forSeeds(300, (random) => {
    const delimiter = random.pick([",", "\t", ";"]);
    const notes = ["plain", `with${delimiter} delimiter`, 'said "hi"', "two\nlines", "x"].slice(0, 1 + random.below(5));
    const data = random.list(8, (index) => [`${index}`, random.pick(notes), `${index * 3}`]);
    const victim = random.below(data.length);
    data[victim][1] = "some words";
    const lines = data.map((cells) => Papa.unparse([cells], { delimiter }));
    const at = random.below(lines[victim].length + 1);
    lines[victim] = `${lines[victim].slice(0, at)}"${lines[victim].slice(at)}`;
    const text = [["id", "note", "n"].join(delimiter), ...lines].join("\n");
    const { rows, rejects } = readCsv(text);
    assert.equal(rows.length + rejects.length, data.length, JSON.stringify(text));
    const others = rows.filter((_, index) => rejects.length > 0 || index !== victim).map(Object.values);
    assert.deepEqual(others, data.toSpliced(victim, 1), JSON.stringify(text));
  }));

Deno.test("a raw record alone gives each cell the reading that it had in its file", () =>
  forSeeds(300, (random) => {
    const options = {
      decimalMark: random.pick([undefined, ".", ","]),
      dateOrder: random.pick([undefined, "dmy", "mdy"]),
    };
    const kinds = random.list(3, () => random.list(3, () => random.pick(VALUES)));
    const data = random.list(4, () => ["k", ...kinds.map((kind) => random.pick(kind))]);
    const text = Papa.unparse([["key", "a", "b", "c"], ...data], { delimiter: random.pick([...",;\t"]) });
    const readings = ({ rows, keys }, row) =>
      keys[row].map(({ name, notation, isText }) => {
        const cell = rows[row][name];
        return cell === null || isText ? cell : [readNumber(cell, notation), readTime(cell, notation), cell];
      });
    const file = readCsv(text, options);
    for (const [row, raw] of file.raws.entries()) {
      const context = JSON.stringify([text, options, new TextDecoder().decode(raw)]);
      const inFile = readings(file, row);
      const alone = readings(readCsv(raw, { ...options, message: true }), 0);
      // A cell that its column made unreadable may be readable alone.
      const settled = (_, cell) =>
        !Array.isArray(inFile[cell]) || inFile[cell].slice(0, 2).some((each) => each !== null);
      assert.deepEqual(alone.filter(settled), inFile.filter(settled), context);
    }
  }));

Deno.test("a message is read the same whatever messages came before it", async () => {
  const used = formatOf();
  const decode = (format, bytes) => {
    const { sink, read } = cellSink();
    try {
      format.decode(bytes, sink, "topic");
      return read;
    } catch (error) {
      return error.message;
    }
  };
  await forSeeds(600, (random) => {
    const row = () => random.list(random.pick([2, 2, 2, 3]), () => random.pick([...PIECES, ...VALUES])).join(";");
    const header = random.pick(["a;b\n", "a;b\n", "a;b\n", "a;b,c\n", "sep=;\na;b\n"]);
    const text = header + random.list(random.below(3), row).join("\n");
    assert.deepEqual(decode(used, utf8(text)), decode(formatOf(), utf8(text)), JSON.stringify(text));
  });
});

Deno.test("the pieces of a large file give the rows and lines of the whole", () => {
  const lines = Array.from({ length: 3000 }, (_, i) => `${i};"${"é".repeat(700)}\n${i};""x"";1,5\n";1.250`);
  lines[5] = "5;five;2,5";
  lines[2900] = '2900;"stray;1';
  const bytes = utf8(`\ufeffTitle of the report\n\nid;text;n\n${lines.join("\r\n")}`);
  const format = formatOf();
  const { layout, findCut } = format.divide(bytes.subarray(0, (4 << 20) + 100), "in.csv");
  const { sink, read } = cellSink({ frames: false });
  let lineBreaks = 0;
  for (let start = 0; start < bytes.length;) {
    const window = bytes.subarray(start, start + 300_001);
    const isLast = start + window.length === bytes.length;
    const size = isLast ? window.length : findCut(window, start === 0);
    const decoder = format.openPiece(sink, { layout: structuredClone(layout), isFirst: start === 0, isLast });
    decoder.write(window.subarray(0, size));
    decoder.end();
    if (!isLast) lineBreaks += decoder.lineBreaks;
    start += size;
    if (!isLast) assert.equal(lineBreaks, bytes.subarray(0, start).reduce((sum, byte) => sum + Number(byte === 10), 0));
  }
  const whole = readCsv(bytes, { frames: false });
  assert.deepEqual([read.rows.length, read.rejects.length, read.skipped], [2999, 1, 2]);
  assert.deepEqual([read.rows, read.keys, read.notes], [whole.rows, whole.keys, whole.notes]);
});

Deno.test("the kernel gives what reading row by row gives, whatever the rows", async () => {
  const { suits, prototype: { write } } = RowKernel;
  const odd = [...PIECES, "\r", "id", "id ", "\ufeffid", "\u00a0", "\u3000", '""', "NULL", "\\N", "NA", "x".repeat(31)];
  let kernelRows = 0;
  const read = (text, options, hasKernel) => {
    RowKernel.suits = hasKernel ? suits : () => false;
    try {
      return readCsv(text, options);
    } catch (error) {
      if (error.kind !== "input") throw error;
      return error.message;
    }
  };
  RowKernel.prototype.write = function (...args) {
    const run = write.apply(this, args);
    kernelRows += run.rows.length / 3;
    return run;
  };
  try {
    await forSeeds(250, (random) => {
      const delimiter = random.pick([...",;\t"]);
      const names = random.pick([["id"], ["id", "b"], ["id", "b", "c"], ["", "b", "c"]]);
      const lineEnd = random.pick(["", "", delimiter]) + random.pick(["\n", "\n", "\r\n", "\r"]);
      const cell = (column) => {
        const text = random.chance(0.6)
          ? random.pick(column === 1 ? ["7", "NULL"] : VALUES)
          : randomText(random, 4, odd);
        return random.chance(0.3) ? `"${random.chance(0.9) ? text.replaceAll('"', '""') : text}"` : text;
      };
      const swallowing = [`"1`, `2"`].map((text) => names.map((_, i) => i === 0 ? text : "3").join(delimiter));
      const row = () =>
        random.chance(0.1)
          ? random.pick([names.join(delimiter), "", swallowing.join(lineEnd)])
          : names.map((_, column) => cell(column)).join(delimiter);
      const text = [names.join(delimiter), ...random.list(25, row)].join(lineEnd) + random.pick(["", lineEnd]);
      const options = {
        delimiter,
        header: random.pick(["yes", "yes", "no"]),
        quote: random.pick([undefined, undefined, '"', "none"]),
        escape: random.pick([undefined, undefined, "\\"]),
        null: random.pick([undefined, undefined, "NA"]),
      };
      assert.deepEqual(read(text, options, true), read(text, options, false), JSON.stringify([text, options]));
    });
  } finally {
    RowKernel.suits = suits;
    RowKernel.prototype.write = write;
  }
  assert.ok(kernelRows > 1000, `the kernel wrote ${kernelRows} rows`);
});

Deno.test("more rows and doubled quotes than one run of the kernel holds are read as Papa Parse reads them", () => {
  const data = Array.from({ length: 12_000 }, (_, row) => [`${row}`, `a "quoted" word\nand a line, number ${row}`]);
  const { rows } = readCsv(Papa.unparse({ fields: ["id", "note"], data }), { frames: false });
  assert.deepEqual(rows.map(Object.values), data);
});

Deno.test("one telling cell far down a file counts as it does when every row votes", async () => {
  const { suits } = RowKernel;
  const usual = ["7", "-12", "2.50", "2024-01-31", "TRUE", "tea", "Łódź", ""];
  const rare = [...VALUES, "N/A", "truth", " 1,5", "(1,5)", "−1,5", "-1,5", "10.0.0.1", 'a "b"', "2024/1/31"];
  const layouts = new Set();
  try {
    await forSeeds(12, (random) => {
      const cells = random.list(12, () => random.pick(usual));
      const data = random.list(2300, () => [...cells]);
      cells.forEach((_, column) => data[2050 + random.below(250)][column] = random.pick(rare));
      const bytes = utf8(Papa.unparse({ fields: cells.map((_, i) => `c${i}`), data }, { delimiter: ";" }));
      const [quick, plain] = [suits, () => false].map((each) => {
        RowKernel.suits = each;
        return detectLayout(bytes, true, { hasHeader: true });
      });
      assert.deepEqual(quick, plain);
      for (const column of quick.columns) layouts.add(JSON.stringify(column));
    });
  } finally {
    RowKernel.suits = suits;
  }
  assert.ok(layouts.size > 10);
});

Deno.test("no row is lost where the kernel rests over rows that it does not take, and then starts again", () => {
  const data = Array.from({ length: 1500 }, (_, row) => [row < 700 ? ` ${row}` : `${row}`, "x"]);
  const { rows } = readCsv(["id,note", ...data].join("\n"), { frames: false });
  assert.deepEqual(rows.map(Object.values), data);
});
