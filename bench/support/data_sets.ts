/** The large inputs. Each is made once, and kept in the user's cache folder under the hash of its generator. */
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { LocalStorage } from "../../src/storage/local.ts";
import { createTableContext } from "../../src/table/context.ts";
import { cacheFolder, fillOnce } from "../../tools/cache.ts";
import { createAuthors } from "./authors.ts";
import { inProject } from "./measure.ts";
import { writePubmedFile } from "./pubmed_data.ts";

const FILES_PER_GB = 10;
const CITATIONS_PER_FILE = 10_300;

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
