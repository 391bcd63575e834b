/** What is detected in a CSV file, and the options that override it. */
import assert from "node:assert/strict";
import { AMBIGUOUS, readNumber } from "../../src/formats/notation.ts";
import { readCsv } from "../support/csv.ts";

const textOf = (bytes) => new TextDecoder().decode(bytes);
const cellsOf = ({ rows, keys }) => rows.map((row, index) => keys[index].map(({ name }) => row[name]).join("|"));
const namesOf = ({ rows }) => Object.keys(rows[0]).join();

Deno.test("a first line that may be data is refused, and either answer to --header is followed", () => {
  const files = [
    "1,Ann\n2,Bob\n",
    "B2,4,1.25\nC3,1,9.75\n",
    "B2,N/A,1.25\nC3,1,9.75\n",
    "Ann,1990,1991\nBob,1985,1987\n",
    "Ann,2024-01-02,2024-02-03\nBob,2024-01-05,2024-02-07\n",
    "Ann,ann@example.org\nBob,bob@example.org\n",
    "Ann,Oslo\nBob,Oslo\nCy,Oslo\n",
  ];
  for (const text of files) {
    const lines = text.trimEnd().replaceAll(",", "|").split("\n");
    assert.throws(() => readCsv(text), { kind: "input", message: /^line 1: .*--header no.*--header yes/ }, text);
    assert.deepEqual(cellsOf(readCsv(text, { header: "no" })), lines);
    const { raws } = readCsv(text, { header: "yes" });
    assert.deepEqual(raws.flatMap((raw) => cellsOf(readCsv(raw, { message: true }))), lines.slice(1));
  }
  const table = { name: "string", city: "string" };
  assert.throws(() => readCsv("Ann,Oslo\nBob,Rome\n", { table }), /"Ann" and the cells beside it are not columns/);
});

Deno.test("numbers and dates can be names, where the rows or the table show that they are", () => {
  const files = [
    "region,sales,360\nnorth,1,2\n",
    "country,2020,2021\nNorway,5.4,5.5\n",
    "country,1/22/20,1/23/20\nNorway,0,3\n",
    ",0,1,2\na,0.5,7,1\n",
    "sample,0.5,1,2,5,10\ns1,7,3,9,4,4\n",
  ];
  for (const text of files) assert.equal(readCsv(text).rows.length, 1, text);
  assert.equal(namesOf(readCsv("360,note\n1,x\n", { table: { 360: "long", note: "string" } })), "360,note");
});

Deno.test("with --header no, cells go to the table's columns by position, and a retry reads the same row", () => {
  const options = { header: "no", table: { sku: "string", qty: "long" } };
  const read = readCsv("B2,4\nC3\n", options);
  assert.deepEqual(read.rows, [{ sku: "B2", qty: "4" }]);
  assert.deepEqual(readCsv(read.raws[0], options).rows, read.rows);
  assert.deepEqual(readCsv(read.rejectedRaws[0], options).rows, []);
  assert.deepEqual(readCsv("sku,qty\nA1,2\n", options).rows, [{ sku: "A1", qty: "2" }]);
  assert.equal(namesOf(readCsv("B2,4,x\n", options)), "_c0,_c1,_c2");
});

Deno.test("a header is not skipped as a title, whatever the rows below it are", () => {
  const files = {
    "id,name\n1,Ada\n2,Bo\nid,name,age\n3,Cy,30\n4,Di,40\n5,Ed,50\n": [2, 4],
    "name,city\nAda,Oslo\n\nname,city,age\nCy,Rome,30\nDi,Bern,40\n": [1, 3],
    "name\nTolland, Mira\nVarnell, Osk\nQuarrie, Dele\n": [0, 3],
    "full name\nTolland, Mira\nVarnell, Osk\nQuarrie, Dele\n": [0, 3],
    "name,city,age,remark\nMira,Eastmere,unknown\nOsk,Norwick,41\nDele,Ansel,29\n": [0, 3],
    "name,city,age,remark\nMira,Eastmere,young\nOsk,Norwick,41\nDele,Ansel,29\n": [0, 3],
    "name,city\nAnn,Oslo,x\nBob,Rome,y\nCy,Bern,z\n": [0, 3],
  };
  for (const [text, counts] of Object.entries(files)) {
    const { rows, rejects, rejectedRaws } = readCsv(text);
    assert.deepEqual([rows.length, rejects.length], counts, text);
    assert.ok(textOf(rejectedRaws[0]).includes(text.split("\n")[0]), text);
  }
});

Deno.test("a header with a stray quote or with unnamed columns does not give way to the first row", () => {
  assert.throws(() => readCsv('name,"city\nAnn,Oslo\nBob,Rome\nCy,Bern\n'), /^SiltError: line 1: .*never closed/);
  assert.equal(namesOf(readCsv("name,,\nAnn,Oslo,x\nBob,Rome,y\n")), "name,_c1,_c2");
});

Deno.test("titles, comments and blank lines are counted, and a title is quoted", () => {
  const read = readCsv("Sales for March\nAccount:,Main\n\nid,item,n\n1,tea,2\n\n,,\n2,rice,3\n");
  assert.deepEqual([cellsOf(read), read.skipped], [["1|tea|2", "2|rice|3"], 5]);
  assert.match(read.notes[0], /title.*"Sales for March" and 1 more/);
  assert.equal(namesOf(readCsv("# made in March, by us\nid,n\n1,2\n")), "id,n");
  assert.equal(namesOf(readCsv("Customers\nname,city\nAnn,Oslo\nBob,Rome\n")), "name,city");
  assert.equal(namesOf(readCsv("Customers\nName,City\nAnn,Oslo\nBob,Rome\n")), "Name,City");
  assert.equal(namesOf(readCsv("Report\n\n1,2\nx,y\nz,w\n", { header: "yes" })), "1,2");
});

Deno.test("a row that labels groups of columns is skipped, unless the row below it may be data", () => {
  const grouped = "Item,,,Stock,\nid,name,colour,count,price\n1,tea,green,4,2.5\n2,rice,white,9,1.25\n";
  const read = readCsv(grouped);
  assert.deepEqual([namesOf(read), read.rows.length, read.skipped], ["id,name,colour,count,price", 2, 1]);
  assert.match(read.notes[0], /title.*"Item,,,Stock,"/);
  assert.equal(namesOf(readCsv(grouped, { header: "yes" })), "Item,_c1,_c2,Stock,_c4");
  const sparse = "name,,,age\nMira,Eastmere,north,young\nOsk,Norwick,west,41\nDele,Ansel,east,29\n";
  assert.equal(namesOf(readCsv(sparse)), "name,_c1,_c2,age");
});

Deno.test("a delimiter at the end of most rows, or of the header alone, starts no cell", () => {
  assert.deepEqual(cellsOf(readCsv("name,city,age\nAda,Rome,30,\nBo,Oslo,31,\n")), ["Ada|Rome|30", "Bo|Oslo|31"]);
  assert.deepEqual(readCsv("name,age,\nAda,30\n").rows, [{ name: "Ada", age: "30" }]);
  // In one row among others, it is more likely a cell that lacks its quotes.
  const { rejectedRaws } = readCsv("id,name,note\n1,Ada,x\n2,Lund, Ivo,\n3,Bo,\n");
  assert.deepEqual(rejectedRaws.map((raw) => readCsv(raw).rejects.length), [1]);
});

Deno.test("quotes in tab-separated text are text, unless the file needs them", () => {
  const titles = (...cells) => {
    const text = `id\ttitle\tyear\n${cells.map((cell, id) => `${id}\t${cell}\t1940\n`).join("")}`;
    return readCsv(text).rows.map((row) => row.title);
  };
  for (const cells of [['"Kite" season', '"Whole"', 'The "end"'], ['"Open', "saw", 'nail 2"'], ['"Open', "saw"]]) {
    assert.deepEqual(titles(...cells), cells);
  }
  assert.deepEqual(titles('"a\tb"', '"c ""d"""', '"e\nf"', '"g"'), ["a\tb", 'c "d"', "e\nf", "g"]);
});

Deno.test("two stray quotes do not join rows in silence", () => {
  const text = 'id,name,qty\n1,"Open,3\n2,saw,4\n3,nail 2",5\n';
  const read = readCsv(text);
  assert.deepEqual(cellsOf(read), ["2|saw|4", '3|nail 2"|5']);
  assert.match(read.rejects[0], /^line 2: .*--quote none/);
  assert.deepEqual(cellsOf(readCsv(read.rejectedRaws[0], { quote: "none" })), ['1|"Open|3']);
  assert.equal(readCsv(text, { quote: '"' }).rows.length, 1);
  const doubtful = readCsv('id,note\n1,"a\n2,b"\n');
  assert.deepEqual(cellsOf(doubtful), ["1|a\n2,b"]);
  assert.match(doubtful.notes[0], /--quote none/);
});

Deno.test("a backslash escapes quotes where the file shows it, or where --escape says so", () => {
  const spark = String.raw`id,note
1,"said \"hi\", twice"
2,"size 5\""
3,"a\\b\c,"
4,\\server\share
`;
  const notes = ['said "hi", twice', 'size 5"', "a\\b\\c,", "\\\\server\\share"];
  for (const options of [{}, { escape: "\\" }]) {
    const read = readCsv(spark, options);
    assert.deepEqual(read.rows.map((row) => row.note), notes);
    assert.deepEqual(read.raws.flatMap((raw) => readCsv(raw, options).rows), read.rows);
  }
  assert.equal(readCsv(spark, { escape: "none" }).rejects.length, 2);
  assert.deepEqual(cellsOf(readCsv('path,n\n"C:\\dir\\",1\n"D:\\",2\n')), ["C:\\dir\\|1", "D:\\|2"]);
  const dump = readCsv("a\tb\tc\nx\\ty\\\nz\t\\N\t\\\\N\n", { quote: "none", escape: "\\" });
  assert.deepEqual(dump.rows, [{ a: "x\ty\nz", b: null, c: "\\N" }]);
  assert.deepEqual(readCsv(dump.raws[0]).rows, dump.rows);
});

Deno.test("null markers depend on the column, and --null replaces them", () => {
  const text = 'n,name,code\n1,NULL,NA\nNULL,\\N,"NA"\n';
  assert.deepEqual(readCsv(text).rows, [{ n: "1", name: "NULL", code: "NA" }, { n: null, name: null, code: "NA" }]);
  assert.deepEqual(readCsv(text, { table: { n: "string", name: "date" } }).rows.map(({ n, name }) => [n, name]), [
    ["1", null],
    ["NULL", null],
  ]);
  const read = readCsv(text, { null: "NA" });
  assert.deepEqual(read.rows, [{ n: "1", name: "NULL", code: null }, { n: "NULL", name: "\\N", code: "NA" }]);
  assert.deepEqual(read.raws.flatMap((raw) => readCsv(raw, { null: "NA" }).rows), read.rows);
  assert.deepEqual(readCsv(readCsv("a,b\n\\N,\\N\n").raws[0]).rows, [{ a: null, b: null }]);
});

Deno.test("each column has its own decimal mark and date order, which an option does not overrule", () => {
  const text = "a;b;c;d;e;f\n1,5;1.5;1.234;25/03/2024;03/25/2024;01/02/2024\n";
  const notations = (options) => readCsv(text, options).keys[0].map(({ notation }) => notation);
  assert.deepEqual(notations().slice(0, 3).map((each) => each.decimalMark), [",", ".", undefined]);
  assert.deepEqual(notations().slice(3).map((each) => each.dateOrder), ["dmy", "mdy", undefined]);
  assert.deepEqual(notations({ decimalMark: "," }).slice(0, 3).map((each) => each.decimalMark), [",", ".", ","]);
  assert.deepEqual(notations({ dateOrder: "dmy" }).slice(3).map((each) => each.dateOrder), ["dmy", "mdy", "dmy"]);
});

Deno.test("beside a column of decimal commas, 1.200 is ambiguous, and stays so in a retry without an answer", () => {
  const { keys, raws } = readCsv("price\tqty\n1,5\t7\n2\t1.200\n");
  const read = (key) => readNumber("1.200", key.notation);
  assert.equal(read(keys[1][1]), AMBIGUOUS);
  assert.equal(read(readCsv(raws[1]).keys[0][1]), AMBIGUOUS);
  assert.equal(read(readCsv(raws[1], { decimalMark: "," }).keys[0][1]), "1200");
});

Deno.test("beside decimal commas, a column with a version such as 1.10 is text, in a retry too", () => {
  const texts = (text, options) => readCsv(text, options).keys[0].map((key) => key.isText);
  const text = "version;rate;price;fee\n1.2;1.5;3,50;1,5\n1.10;2.25;4,25;2,5\n";
  assert.deepEqual(texts(text), [true, false, false, false]);
  for (const raw of readCsv(text).raws) assert.deepEqual(texts(raw), [true, false, false, false]);
  assert.deepEqual(texts("lat;lon;price\n52.50;13.40;3,5\n"), [false, false, false]);
});

Deno.test("between semicolons, 1,250 has a decimal comma beside numbers that have one, and 1.250 stays open", () => {
  const marks = (text) => readCsv(text).keys[0].map(({ notation }) => notation.decimalMark);
  const text = "price;weight;count\n3,5;1,250;1.250\n";
  assert.deepEqual(marks(text), [",", ",", undefined]);
  assert.deepEqual(marks(readCsv(text).raws[0]), [",", ",", undefined]);
  assert.equal(marks("seats;amount\nfront row;1,250\n11,12;2,400\n")[1], undefined);
  assert.equal(marks("price;amount;total\n3,5;1,250;1,250.50\n")[1], undefined);
  assert.equal(marks("price\tamount\n3,5\t1,250\n")[1], undefined);
});

Deno.test("a word that makes text of a column of values is pointed out", () => {
  assert.deepEqual(readCsv("id,item\n1,tea\n2,7\nTotal,rice\n").notes, [
    'column "id" has "Total" among its values, which makes text of any column but the order (--null, --schema)',
  ]);
});

Deno.test("lists of ids and IP addresses are text, and large numbers are not", () => {
  const { keys } = readCsv(
    'ids,pair,people,price\n"101,102","1,5","101,102",1.5\n"101,102,103","2,7","5,102,103",2\n',
  );
  assert.deepEqual(keys[0].map((key) => key.isText), [true, true, false, false]);
  assert.deepEqual(readCsv("ids\tn\n1,2\t0.5\n").keys[0].map((key) => key.isText), [true, false]);
  assert.deepEqual(readCsv("ip;n\n10.100.200.101;1.500.200.101\n").keys[0].map((key) => key.isText), [true, false]);
});

Deno.test("a row of too many cells is one dead letter, and a header of too many is refused", () => {
  const commas = ",".repeat(5 << 20);
  const read = readCsv(`a,b\n1,2\n${commas}\n3,4\n`, { sizes: [1 << 20] });
  assert.deepEqual([cellsOf(read), read.rejects], [["1|2", "3|4"], [
    "line 3: the row has more than the limit of 10000 cells",
  ]]);
  assert.throws(() => readCsv(`${commas}\n1,2\n`), { kind: "input", message: /^line 1: .*10000 columns/ });
});

Deno.test("options that cannot work are refused", () => {
  for (const options of [{ quote: "ab" }, { escape: "é" }, { quote: "^", delimiter: "^" }, { header: "true" }]) {
    assert.throws(() => readCsv("a,b\n", options), {
      kind: "usage",
      message: new RegExp(`--${Object.keys(options)[0]}`),
    });
  }
});
