import assert from "node:assert/strict";
import { join } from "node:path";
import { pubmedDocument } from "../../bench/support/pubmed_data.ts";
import { decompressedBytes } from "../../src/formats/gunzip.ts";
import { isRemoval, remove } from "../../src/pipelines/pipeline.ts";
import { pubmed } from "../../src/pipelines/pubmed.ts";
import { pubmedFormat } from "../../src/pipelines/pubmed_format.ts";
import { cut, feed, utf8 } from "../support/chunks.ts";
import { testData, testWith } from "../support/needs.ts";

function decode(document, sizes) {
  const found = { records: [], raws: [], rejects: [] };
  const sink = {
    record(record, raw) {
      found.records.push(record);
      found.raws.push(raw());
    },
    reject: (reason, raw) => found.rejects.push([reason, new TextDecoder().decode(raw())]),
  };
  feed(pubmedFormat.open(sink, "test"), cut(typeof document === "string" ? utf8(document) : document, sizes));
  return found;
}

/** The rows after all documents: the highest version wins, then the later arrival. */
function rowsOf(documents, sizes) {
  const stored = new Map();
  for (const record of documents.flatMap((document) => decode(document, sizes).records)) {
    const output = pubmed.transform(record);
    const { pmid, pmid_version } = isRemoval(output) ? output.row : output[0];
    if (stored.get(pmid)?.[0].pmid_version > pmid_version) continue;
    if (isRemoval(output)) stored.delete(pmid);
    else stored.set(pmid, output);
  }
  return sorted([...stored.values()].flat());
}

const sorted = (rows) => rows.sort((a, b) => a.pmid - b.pmid || a.author_position - b.author_position);
const read = (path) => decompressedBytes(Deno.readFileSync(path));
const filesIn = (folder) => [...Deno.readDirSync(folder)].map(({ name }) => join(folder, name)).sort().map(read);
const citation = (article, pmid = "<PMID>7</PMID>") =>
  `<MedlineCitation>${pmid}<Article>${article}</Article></MedlineCitation>`;
const authorOf = (content) =>
  decode(citation(`<AuthorList><Author>${content}</Author></AuthorList>`)).records[0].authors[0];

for (const name of ["revisions", "medline", "efetch"]) {
  testWith(["data"], `NLM's ${name} files give their expected rows, whole and split into messages`, () => {
    const documents = filesIn(join(testData, "pubmed", name));
    const lines = new TextDecoder().decode(read(join(testData, "pubmed", `${name}.expected.jsonl.gz`)));
    const expected = sorted(lines.trim().split("\n").map((line) => JSON.parse(line)));
    assert.deepEqual(Object.keys(pubmed.schema), Object.keys(expected[0]));
    assert.deepEqual(rowsOf(documents, [4093, 1, 70_000]), expected);
    assert.deepEqual(rowsOf(documents.flatMap((document) => decode(document).raws)), expected);
  });
}

Deno.test("the sample's second file revises one citation and deletes another", () => {
  const documents = filesIn(join(import.meta.dirname, "../../fixtures/pubmed"));
  const summary = (rows, pmid) =>
    rows.filter((row) => row.pmid === pmid).map((row) => `${row.pub_year} ${row.initials}`);
  const [before, after] = [rowsOf(documents.slice(0, 1)), rowsOf(documents)];
  assert.deepEqual(summary(before, 90000007), ["2020 A", "2020 J", "2020 D", "2020 R"]);
  assert.deepEqual(summary(after, 90000007), ["2021 A", "2021 J"]);
  assert.deepEqual([summary(before, 90000008), summary(after, 90000008)], [["2020 A"], []]);
  assert.deepEqual(summary(after, 90000010), ["2015 R"], "a book's editors are left out");
  assert.equal(after.length, 19);
  assert.deepEqual(after.find((row) => row.pmid === 90000006 && row.author_position === 2), {
    pmid: 90000006,
    pmid_version: 1,
    author_position: 2,
    last_name: "Dvořáček",
    fore_name: "Milena",
    initials: "M",
    suffix: null,
    collective_name: null,
    orcid: null,
    affiliations: ["CO2 Laboratory, Nordvik Institute, Nordvik, Norway."],
    article_author_hash: "cc9c9771d7ece998e950e379f42b000b9fef5d7917cbc1000cba82652df77bb5",
    pub_year: 2015,
  });
});

Deno.test("citations are found bare and under any wrapper", () => {
  const article = `<PubmedArticle>${citation("")}</PubmedArticle>`;
  for (const document of [article, citation(""), `<root><batch>${article}</batch></root>`]) {
    assert.deepEqual(decode(document).records, [{ pmid: 7, version: 1, deleted: false, year: null, authors: [] }]);
  }
});

Deno.test("each deleted PMID is a record, and a removal as a citation without authors is", () => {
  const { records, raws } = decode(
    `<r><DeleteCitation><PMID Version="2">1</PMID><PMID>2</PMID></DeleteCitation>
     <DeleteDocument><PMID>3</PMID></DeleteDocument>${citation("")}</r>`,
  );
  const removals = [[1, 2], [2, 1], [3, 1], [7, 1]].map(([pmid, pmid_version]) => remove({ pmid, pmid_version }));
  assert.deepEqual(records.map(pubmed.transform), removals);
  assert.deepEqual(raws.flatMap((raw) => decode(raw).records), records);
});

Deno.test("a citation with an unusable PMID or version is rejected, and the others go on", () => {
  const bad = ["", "<PMID>PMC1</PMID>", "<PMID>9007199254740993</PMID>", '<PMID Version="v2">5</PMID>']
    .map((pmid) => citation("<AuthorList><Author/></AuthorList>", pmid));
  const { records, rejects } = decode(`<r>\n${bad.join("\n")}${citation("")}</r>`);
  assert.deepEqual(records.map(({ pmid, authors }) => [pmid, authors]), [[7, []]]);
  assert.deepEqual(rejects, [
    ["line 2, column 1: the citation has no PMID", bad[0]],
    ['line 3, column 1: the PMID "PMC1" is not a whole number below 2^53', bad[1]],
    ['line 4, column 1: the PMID "9007199254740993" is not a whole number below 2^53', bad[2]],
    ['line 5, column 1: the version "v2" of PMID 5 is not a whole number below 2^31', bad[3]],
  ]);
});

Deno.test("authors are taken up to their limit, and a citation with more is rejected", () => {
  const withAuthors = (count) => decode(citation(`<AuthorList>${"<Author/>".repeat(count)}</AuthorList>`));
  assert.equal(withAuthors(100_000).records[0].authors.length, 100_000);
  assert.match(withAuthors(100_001).rejects[0][0], /PMID 7 has more than the limit of 100000 authors/);
});

Deno.test("the year is that of the issue, else of its MedlineDate, else of the article", () => {
  const yearOf = (date) =>
    decode(citation(
      `<ArticleDate><Year>2003</Year></ArticleDate><Journal><JournalIssue><PubDate>${date}</PubDate></JournalIssue></Journal>`,
    )).records[0].year;
  assert.equal(yearOf("<MedlineDate>2002</MedlineDate><Year>2001</Year>"), 2001);
  assert.equal(yearOf("<Year>n.d.</Year><MedlineDate>Winter 1998-1999</MedlineDate>"), 1998);
  assert.equal(yearOf("<MedlineDate>Spring 98</MedlineDate>"), 2003);
});

Deno.test("an ORCID is the author's own, in one spelling, or null", () => {
  const orcid = (text) => `<Identifier Source="ORCID">${text}</Identifier>`;
  for (const text of ["http://orcid.org/0000-0001-0000-005X", "000000010000005x", " 0000 0001 0000 005X "]) {
    assert.equal(authorOf(orcid(text)).orcid, "0000-0001-0000-005X");
  }
  assert.equal(authorOf(orcid("0000-0001-0000-005")).orcid, null);
  assert.equal(authorOf('<Identifier Source="ISNI">0000000100000025</Identifier>').orcid, null);
  assert.equal(authorOf(`<AffiliationInfo>${orcid("0000000100000025")}</AffiliationInfo>`).orcid, null);
});

Deno.test("the benchmark's data is seeded, and has about 10 KB and 6 authors a citation", () => {
  const generate = (seed) => [...pubmedDocument(300, { seed })].join("");
  const document = generate(5);
  assert.ok(document === generate(5) && document !== generate(6));
  assert.equal(Math.round(document.length / 300 / 2000), 5);
  assert.equal(Math.round(rowsOf([document]).length / 300 / 2), 3);
});
