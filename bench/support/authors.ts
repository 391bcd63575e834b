/** Seeded `article_author` rows, made in columns so that tens of millions take a minute. */
import { createHash } from "node:crypto";
import { columnOf } from "../../src/columnar/builder.ts";
import { type Batch, type Column, take } from "../../src/columnar/column.ts";
import { markChanges } from "../../src/columnar/compare.ts";
import { type Field, fieldNamed } from "../../src/columnar/schema.ts";
import { parseSchema } from "../../src/columnar/schema_spec.ts";
import { rowsWhere, takeRows } from "../../src/columnar/batch.ts";
import { pubmed } from "../../src/pipelines/pubmed.ts";
import type { Changes } from "../../src/table/merge/changes.ts";
import { LINEAGE_FIELDS } from "../../src/table/lineage.ts";
import { mergeChanges } from "../../src/table/merge/upsert.ts";
import type { TableContext } from "../../src/table/context.ts";
import { transact } from "../../src/table/transaction.ts";

export const AUTHOR_FIELDS: readonly Field[] = [...parseSchema(pubmed.schema!), ...LINEAGE_FIELDS];
export const AUTHORS_PER_ARTICLE = 5;
export const YEARS = 50;
export const BATCH_ROWS = 10_000;

/** Which keys a batch has: any of the table's, only those of its newest 2%, or only new ones. */
export type Keys = "scattered" | "recent" | "new";

/** A number below `limit` that depends only on its arguments. */
export function draw(n: number, salt: number, limit: number): number {
  let x = Math.imul(n ^ n >>> 16, 0x7feb352d) + Math.imul(salt + 1, 0x9e3779b9) | 0;
  x = Math.imul(x ^ x >>> 15, 0x846ca68b);
  return ((x ^ x >>> 16) >>> 0) % limit;
}

const SYLLABLES = "an bar cel do en fi gor hal is jo ka lin mar no ov pe qui ro sa ten u vi wen ya zu".split(" ");
export const WORDS: readonly string[] = Array.from({ length: 50_000 }, (_, n) => {
  const word = Array.from({ length: 2 + n % 3 }, (_, i) => SYLLABLES[draw(n, i, SYLLABLES.length)]).join("");
  return word[0].toUpperCase() + word.slice(1);
});
const column = (name: string, values: Iterable<unknown>) => columnOf(fieldNamed(AUTHOR_FIELDS, name), values);
const NAMES = column("last_name", WORDS),
  INITIALS = column("initials", WORDS.slice(0, 400).map((word) => word.slice(0, 2).toUpperCase()));

/**
 * The rows of some articles, as if each came in one Kafka message. PMIDs rise with the year, as PubMed's do. An article
 * always has the same 1 to 9 authors, so that a peer's MERGE needs no deletes, but one revision in 50 changes its year.
 */
export function authorRows(
  pmids: readonly number[],
  { articles, revision }: { articles: number; revision: number },
): Batch {
  const article = Int32Array.from(pmids.flatMap((pmid, index) => new Array(1 + draw(pmid, 0, 9)).fill(index)));
  const position = new Int32Array(article.length);
  article.forEach((index, row) => position[row] = article[row - 1] === index ? position[row - 1] + 1 : 1);
  const each = (name: string, value: (pmid: number, index: number) => unknown) =>
    take(column(name, pmids.map(value)), article);
  const chosen = (salt: number, limit: number) =>
    article.map((index, row) => draw(pmids[index] * 16 + position[row], salt + revision * 8, limit));
  const word = (pmid: number, salt: number, limit: number) => WORDS[draw(pmid, salt + revision * 8, limit)];
  const yearOf = (pmid: number) =>
    1975 + Math.min(YEARS - 1, Math.floor(pmid / articles * YEARS)) -
    Number(revision > 0 && draw(pmid, revision, 50) === 0);
  const offsetOf = (pmid: number, index: number) => revision === 0 ? pmid : articles + revision * BATCH_ROWS + index;
  const columns: Column[] = [
    each("pmid", (pmid) => pmid),
    each("pmid_version", () => 1),
    column("author_position", position),
    take(NAMES, chosen(1, WORDS.length)),
    take(NAMES, chosen(2, 5000)),
    take(INITIALS, chosen(3, 400)),
    each("suffix", () => null),
    each("collective_name", () => null),
    column(
      "orcid",
      Array.from(
        chosen(4, 1e9),
        (n) => n % 10 > 0 ? null : `0000-000${n % 3}-${String(n).padStart(9, "0").replace(/(....)(....)./, "$1-$2")}`,
      ),
    ),
    each(
      "affiliations",
      (
        pmid,
      ) => [
        `Department of ${word(pmid, 5, 300)}, University of ${word(pmid, 6, 20_000)}, ${word(pmid, 7, 3000)}, ${
          word(pmid, 8, 150)
        }.`,
      ],
    ),
    each("article_author_hash", (pmid) => createHash("sha256").update(String(pmid)).digest("hex")),
    each("pub_year", yearOf),
    each("_source", () => "pubmed"),
    each("_partition", (pmid) => pmid % 3),
    each("_offset", offsetOf),
    each("_key", (pmid) => String(pmid)),
    each("_timestamp", (pmid, index) => new Date(1.7e12 + offsetOf(pmid, index))),
  ];
  return { fields: AUTHOR_FIELDS, columns, length: article.length };
}

/** Batch number `revision`, from 1, of about 10,000 rows, for a table of `rows` rows. */
export function authorBatch(keys: Keys, { rows, revision }: { rows: number; revision: number }): Batch {
  const articles = rows / AUTHORS_PER_ARTICLE, count = BATCH_ROWS / AUTHORS_PER_ARTICLE;
  const span = keys === "recent" ? Math.max(2 * count, articles / 50) : articles;
  const pmids = new Set<number>();
  for (let n = 0; pmids.size < count; n++) {
    pmids.add(keys === "new" ? articles + (revision - 1) * count + n : articles - 1 - draw(n, 100 + revision, span));
  }
  return authorRows([...pmids], { articles, revision });
}

export async function createAuthors(store: TableContext, rows: number): Promise<void> {
  const articles = rows / AUTHORS_PER_ARTICLE,
    perYear = articles / YEARS;
  await transact(store, async (transaction) => {
    transaction.define({ fields: AUTHOR_FIELDS, partitionBy: ["pub_year"], properties: { "silt.key": '["pmid"]' } });
    for (let first = 0; first < articles; first += perYear) {
      await transaction.append(
        authorRows(Array.from({ length: perYear }, (_, n) => first + n), { articles, revision: 0 }),
      );
    }
    await transaction.commit("WRITE");
  });
}

export async function enableDeletionVectors(store: TableContext): Promise<void> {
  await transact(store, (transaction) => {
    transaction.define({ properties: { ...transaction.definition.properties, "delta.enableDeletionVectors": "true" } });
    return transaction.commit("SET TBLPROPERTIES");
  });
}

/** One merge and its commit, as ingest makes them: each article replaces all the rows of its PMID. */
export async function mergeAuthors(store: TableContext, rows: Batch): Promise<void> {
  const starts = new Uint8Array(rows.length + 1);
  starts[0] = starts[rows.length] = 1;
  markChanges(rows.columns[0], starts);
  const bounds = rowsWhere(starts.length, (row) => starts[row] !== 0);
  const changes: Changes = {
    keys: takeRows(rows, bounds.subarray(0, -1)),
    bounds,
    rows,
    retracts: new Uint8Array(bounds.length - 1),
  };
  await transact(store, async (transaction) => {
    await mergeChanges(transaction, changes, { key: ["pmid"], orderBy: "pmid_version" });
    await transaction.commit("MERGE");
  });
}
