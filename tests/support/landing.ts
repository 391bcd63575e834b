import { dirname } from "node:path";
import { fileURLToPath } from "node:url";

/** A path in the checkout. */
export function projectPath(path: string): string {
  return fileURLToPath(new URL(`../../${path}`, import.meta.url));
}

/** Writes a landing file that looks finished, so that ingest need not wait for it. A list is written as JSON Lines. */
export function land(path: string, content: string | Uint8Array | readonly unknown[]): string {
  const text = Array.isArray(content) ? content.map((record) => `${JSON.stringify(record)}\n`).join("") : content;
  Deno.mkdirSync(dirname(path), { recursive: true });
  Deno.writeFileSync(path, typeof text === "string" ? new TextEncoder().encode(text) : text as Uint8Array);
  const earlier = new Date(Date.now() - 60_000);
  Deno.utimeSync(path, earlier, earlier);
  return path;
}

export function withoutLineage(rows) {
  return rows.map(({ _source, _partition, _offset, _key, _timestamp, ...row }) => row);
}

export function citation(pmid: number, { year = 2001, authors = ["Alder"], version = 1 } = {}): string {
  const list = authors.map((name) => `<Author><LastName>${name}</LastName></Author>`).join("");
  return `<PubmedArticle><MedlineCitation><PMID Version="${version}">${pmid}</PMID><Article><Journal><JournalIssue><PubDate><Year>${year}</Year>` +
    `</PubDate></JournalIssue></Journal><AuthorList>${list}</AuthorList></Article></MedlineCitation></PubmedArticle>`;
}

export function articleSet(...citations: string[]): string {
  return `<PubmedArticleSet>${citations.join("\n")}</PubmedArticleSet>`;
}
