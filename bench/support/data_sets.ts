/** The large inputs. Each is made once, and kept in the user's cache folder under the hash of its generator. */
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { LocalStorage } from "../../src/storage/local.ts";
import { createTableContext } from "../../src/table/context.ts";
import { cacheFolder, fillOnce } from "../../tools/cache.ts";
import { BATCH_ROWS, createAuthors, draw } from "./authors.ts";
import { inProject } from "./measure.ts";
import { writePubmedFile } from "./pubmed_data.ts";
import { CSV_HEADER, csvRow, debeziumEvent, narrowRow, nestedEvent } from "./records.ts";

const FILES_PER_GB = 10;
const CITATIONS_PER_FILE = 10_300;
const LINES_PER_WRITE = 10_000;

async function cached(name: string, generator: string, fill: (folder: string) => Promise<unknown>): Promise<string> {
  const folder = cacheFolder(`bench-${name}`, inProject(`bench/support/${generator}`)), data = join(folder, "data");
  await fillOnce(folder, async () => {
    console.error(`Making ${name} in ${folder}`);
    await Deno.mkdir(data, { recursive: true });
    await fill(data);
  });
  return data;
}

export function authorsTable(rows: number): Promise<string> {
  return cached(
    `authors-${rows}`,
    "authors.ts",
    (folder) => createAuthors(createTableContext(new LocalStorage(folder)), rows),
  );
}

/** 1 GB of XML in ten gzipped files, with rising PMIDs as in NLM's baseline. */
export function pubmedGigabyte(): Promise<string> {
  return cached("pubmed-1gb", "pubmed_data.ts", async (folder) => {
    for (let file = 0; file < FILES_PER_GB; file++) {
      const firstPmid = 10_000_000 + file * CITATIONS_PER_FILE;
      await writePubmedFile(join(folder, `${file}.xml.gz`), {
        citations: CITATIONS_PER_FILE,
        seed: file + 1,
        firstPmid,
      });
    }
  });
}

/** The same citations ten times over, each time under higher PMIDs. */
export async function pubmedTenGigabytes(): Promise<string> {
  const source = await pubmedGigabyte(), mark = Buffer.from('<PMID Version="1">10');
  return await cached("pubmed-10gb", "pubmed_data.ts", async (folder) => {
    for (let file = 0; file < FILES_PER_GB; file++) {
      const xml = gunzipSync(await Deno.readFile(join(source, `${file}.xml.gz`)), { chunkSize: 1 << 24 });
      const digits: number[] = [];
      for (let at = xml.indexOf(mark); at >= 0; at = xml.indexOf(mark, at + 1)) digits.push(at + mark.length - 1);
      for (let copy = 0; copy < 10; copy++) {
        for (const at of digits) xml[at] = 0x30 + copy;
        await Deno.writeFile(join(folder, `${copy}${file}.xml.gz`), gzipSync(xml, { level: 1, chunkSize: 1 << 24 }));
      }
    }
  });
}

/**
 * About `bytes` of XML in ten gzipped files: NLM's sample of real citations, over and over under rising PMIDs. Null if
 * SILT_TEST_DATA does not have the sample.
 */
export async function realPubmed(bytes: number): Promise<string | null> {
  const data = Deno.env.get("SILT_TEST_DATA");
  const sample = data && join(data, "pubmed", "revisions", "pubmedsample18n0001.xml.gz");
  if (!sample || !existsSync(sample)) return null;
  return await cached(`pubmed-real-${bytes}`, "pubmed_data.ts", async (folder) => {
    const xml = gunzipSync(await Deno.readFile(sample)).toString();
    const citations = xml.match(/ *<PubmedArticle>[^]*?<\/PubmedArticle>\n/g)!;
    let pmid = 10_000_000;
    for (let file = 0; file < FILES_PER_GB; file++) {
      const parts = [xml.slice(0, xml.indexOf(citations[0]))];
      for (let length = 0; length < bytes / FILES_PER_GB; pmid++) {
        const citation = citations[pmid % citations.length].replace(/(?<=<PMID[^>]*>)\d+/, String(pmid));
        parts.push(citation);
        length += citation.length;
      }
      parts.push("</PubmedArticleSet>\n");
      await Deno.writeFile(join(folder, `${file}.xml.gz`), gzipSync(parts.join(""), { chunkSize: 1 << 24 }));
    }
  });
}

async function writeLines(path: string, count: number, lineAt: (n: number) => string): Promise<void> {
  for (let first = 0; first < count; first += LINES_PER_WRITE) {
    const lines = Array.from({ length: Math.min(LINES_PER_WRITE, count - first) }, (_, n) => `${lineAt(first + n)}\n`);
    await Deno.writeTextFile(path, lines.join(""), { append: true });
  }
}

async function cachedLines(name: string, count: number, lineAt: (n: number) => string): Promise<string> {
  const fill = (folder: string) => writeLines(join(folder, name), count, lineAt);
  return join(await cached(`${name}-${count}`, "records.ts", fill), name);
}

export function nestedEventsFile(events: number): Promise<string> {
  return cachedLines("events.jsonl", events, nestedEvent);
}

export function csvFile(rows: number): Promise<string> {
  return cachedLines("sales.csv", rows + 1, (n) => n === 0 ? CSV_HEADER : csvRow(n));
}

export function debeziumFile(events: number): Promise<string> {
  return cachedLines("debezium.tsv", events, (n) => debeziumEvent(n, events / 2));
}

export function narrowRowsFile(rows: number): Promise<string> {
  return cachedLines("accounts.jsonl", rows, (id) => narrowRow(id, 0));
}

/** A folder of files, each of which updates 10,000 distinct keys from all over the narrow rows. */
export function narrowUpdatesFolder({ rows, files }: { rows: number; files: number }): Promise<string> {
  return cached(`updates-${rows}-${files}`, "records.ts", async (folder) => {
    for (let seq = 1; seq <= files; seq++) {
      const chosen = new Set<number>();
      for (let n = 0; chosen.size < Math.min(BATCH_ROWS, rows / 2); n++) chosen.add(draw(n, 100 + seq, rows));
      const ids = [...chosen];
      await writeLines(
        join(folder, `${String(seq).padStart(2, "0")}.jsonl`),
        ids.length,
        (n) => narrowRow(ids[n], seq),
      );
    }
  });
}
