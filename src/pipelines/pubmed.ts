import { createHash } from "node:crypto";
import { type Output, type Pipeline, remove } from "./pipeline.ts";
import type { PubmedRecord } from "./pubmed_format.ts";

export type { PubmedAuthor, PubmedRecord } from "./pubmed_format.ts";

/** PubMed XML to one row for each author of each citation. A revision replaces all the rows of its PMID. */
export const pubmed: Pipeline<PubmedRecord> = {
  name: "pubmed",
  format: "pubmed",
  schema: {
    pmid: "long",
    pmid_version: "integer",
    author_position: "integer",
    last_name: "string",
    fore_name: "string",
    initials: "string",
    suffix: "string",
    collective_name: "string",
    orcid: "string",
    affiliations: "array<string>",
    article_author_hash: "string",
    pub_year: "integer",
  },
  transform: authorRows,
  key: ["pmid"],
  orderBy: "pmid_version",
  partitionBy: ["pub_year"],
};

function authorRows({ pmid, version, year, authors }: PubmedRecord): Output {
  if (authors.length === 0) return remove({ pmid, pmid_version: version });
  const digest = createHash("sha256").update(String(pmid)).digest("hex");
  return authors.map((author, index) => ({
    pmid,
    pmid_version: version,
    author_position: index + 1,
    last_name: author.lastName,
    fore_name: author.foreName,
    initials: author.initials,
    suffix: author.suffix,
    collective_name: author.collectiveName,
    orcid: author.orcid,
    affiliations: author.affiliations,
    article_author_hash: digest,
    pub_year: year,
  }));
}
