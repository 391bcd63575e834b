import { createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";

export interface PubmedDataOptions {
  /** The same seed gives the same bytes. Default: 1. */
  readonly seed?: number;
  /** PMIDs count up from here. Default: 1. */
  readonly firstPmid?: number;
}

const FIRST_YEAR = 1975;
const YEARS = 50;
const SYLLABLES = ("a an ar ba ce chi co cy de di en er fi ga gen hy in is ka la le li lo ma me mi mo na ne ni no on " +
  "or pa pe pro ra re ri ro sa se si ta te ti to tu va zo").split(" ");
const ENDINGS = ["", "", "s", "al", "ed", "ic", "ing", "tion", "ase", "ity"];
const COMMON_WORDS = "the of and in to a with for was were that by is on as from patients cells".split(" ");
const ACCENTED = ["é", "ü", "ñ", "ø", "ć"];
const SECTIONS = ["BACKGROUND", "METHODS", "RESULTS", "CONCLUSIONS"];

/**
 * One `PubmedArticleSet` of invented citations, a piece at a time. Like NLM's baseline, it has about 10 KB and 6
 * authors a citation, is indented, and is mostly abstracts, subject headings and references.
 */
export function* pubmedDocument(citations: number, options: PubmedDataOptions = {}): Generator<string> {
  const { seed = 1, firstPmid = 1 } = options;
  const writer = new CitationWriter(seed);
  yield '<?xml version="1.0" encoding="utf-8"?>\n<!DOCTYPE PubmedArticleSet>\n<PubmedArticleSet>\n';
  for (let index = 0; index < citations; index++) yield writer.citation(firstPmid + index);
  yield "</PubmedArticleSet>\n";
}

/** Writes such a document in bounded memory, gzipped if `path` ends in `.gz`. Returns its size before gzip, in bytes. */
export async function writePubmedFile(
  path: string,
  options: PubmedDataOptions & { readonly citations: number },
): Promise<number> {
  let xmlBytes = 0;
  function* chunks() {
    for (const piece of pubmedDocument(options.citations, options)) {
      const bytes = new TextEncoder().encode(piece);
      xmlBytes += bytes.length;
      yield bytes;
    }
  }
  if (path.endsWith(".gz")) await pipeline(chunks, createGzip(), createWriteStream(path));
  else await pipeline(chunks, createWriteStream(path));
  return xmlBytes;
}

class CitationWriter {
  #state: number;
  readonly #words: string[];
  readonly #names: string[];
  #text = "";
  #indent = "  ";

  constructor(seed: number) {
    this.#state = Math.imul(seed, 0x9e3779b1);
    const stem = () => this.#list(2 + this.#below(2), () => this.#pick(SYLLABLES)).join("");
    this.#words = this.#list(20_000, () => stem() + this.#pick(ENDINGS));
    this.#names = this.#list(20_000, () => capitalised(stem()) + (this.#chance(0.06) ? this.#pick(ACCENTED) : ""));
  }

  citation(pmid: number): string {
    // Later years have more papers.
    const year = FIRST_YEAR + Math.floor(YEARS * Math.sqrt(this.#random()));
    this.#text = "";
    this.#element("PubmedArticle", () => {
      this.#element('MedlineCitation Status="MEDLINE" Owner="NLM"', () => {
        this.#element('PMID Version="1"', pmid);
        this.#date("DateCompleted", year);
        this.#date("DateRevised", year + 1);
        this.#element('Article PubModel="Print"', () => this.#article(year));
        this.#element("MeshHeadingList", () => this.#list(6 + this.#below(12), () => this.#heading()));
      });
      this.#element("PubmedData", () => {
        this.#element("History", () => {
          for (const status of ["pubmed", "medline", "entrez"]) this.#date(`PubMedPubDate PubStatus="${status}"`, year);
        });
        this.#element("PublicationStatus", "ppublish");
        this.#articleIds(pmid);
        if (this.#chance(0.55)) {
          this.#element("ReferenceList", () => this.#list(1 + this.#below(40), () => this.#reference()));
        }
      });
    });
    return this.#text;
  }

  #article(year: number): void {
    this.#element("Journal", () => {
      this.#element('ISSN IssnType="Print"', `${this.#digits(4)}-${this.#digits(4)}`);
      this.#element('JournalIssue CitedMedium="Print"', () => {
        this.#element("Volume", 1 + this.#below(200));
        this.#element("Issue", 1 + this.#below(12));
        if (this.#chance(0.93)) this.#date("PubDate", year);
        else this.#element("PubDate", () => this.#element("MedlineDate", `${year} Nov-Dec`));
      });
      this.#element("Title", `Journal of ${this.#phrase(2)}`);
    });
    this.#element("ArticleTitle", this.#sentence());
    this.#element("Pagination", () => this.#element("MedlinePgn", `${this.#digits(3)}-${this.#digits(2)}`));
    this.#element("Abstract", () => {
      for (const label of SECTIONS) {
        const text = this.#list(1 + this.#below(4), () => this.#sentence()).join(" ");
        this.#element(`AbstractText Label="${label}" NlmCategory="${label}"`, text);
      }
    });
    const places = this.#list(1 + this.#below(3), () => this.#affiliation());
    const authors = 1 + this.#below(this.#chance(0.005) ? 200 : 10);
    this.#element('AuthorList CompleteYN="Y"', () => this.#list(authors, () => this.#author(places)));
    this.#element("Language", "eng");
    this.#element("PublicationTypeList", () => this.#element('PublicationType UI="D016428"', "Journal Article"));
  }

  #author(places: readonly string[]): void {
    this.#element('Author ValidYN="Y"', () => {
      if (this.#chance(0.005)) return this.#element("CollectiveName", `${this.#name()} Study Group`);
      const foreName = this.#name();
      this.#element("LastName", this.#name());
      this.#element("ForeName", foreName);
      this.#element("Initials", foreName[0]);
      if (this.#chance(0.08)) {
        this.#element('Identifier Source="ORCID"', `0000-0002-${this.#digits(4)}-${this.#digits(4)}`);
      }
      if (this.#chance(0.6)) this.#element("AffiliationInfo", () => this.#element("Affiliation", this.#pick(places)));
    });
  }

  #heading(): void {
    const term = (tag: string, count: number) => {
      const id = this.#skewed(count);
      this.#element(`${tag} UI="D${100_000 + id}" MajorTopicYN="${this.#chance(0.2) ? "Y" : "N"}"`, this.#words[id]);
    };
    this.#element("MeshHeading", () => {
      term("DescriptorName", this.#words.length);
      if (this.#chance(0.6)) term("QualifierName", 80);
    });
  }

  #reference(): void {
    this.#element("Reference", () => {
      this.#element(
        "Citation",
        `J ${this.#phrase(2)}. ${FIRST_YEAR + this.#below(YEARS)};${this.#digits(2)}:${this.#digits(3)}`,
      );
      this.#articleIds(this.#below(30_000_000));
    });
  }

  #articleIds(pmid: number): void {
    this.#element("ArticleIdList", () => this.#element('ArticleId IdType="pubmed"', pmid));
  }

  #date(tag: string, year: number): void {
    this.#element(tag, () => {
      this.#element("Year", year);
      this.#element("Month", 1 + this.#below(12));
      this.#element("Day", 1 + this.#below(28));
    });
  }

  /** `tag` is the name and then any attributes. A function as `content` writes the children. */
  #element(tag: string, content: string | number | (() => unknown)): void {
    const indent = this.#indent;
    this.#text += `${indent}<${tag}>`;
    if (typeof content === "function") {
      this.#text += "\n";
      this.#indent += "  ";
      content();
      this.#indent = indent;
      this.#text += indent;
    } else this.#text += content;
    this.#text += `</${tag.split(" ", 1)[0]}>\n`;
  }

  #affiliation(): string {
    const unit = this.#chance(0.1) ? `${this.#phrase(1)} &amp; ${this.#phrase(1)}` : this.#phrase(2);
    return `Department of ${unit}, University of ${this.#name()}, ${this.#name()} ${this.#digits(5)}, ${this.#name()}.`;
  }

  #sentence(): string {
    const extras = ["(p &lt; 0.05)", "<i>in vitro</i>", "± 1.5 µg", "CO<sub>2</sub>"];
    const word = () =>
      this.#chance(0.4) ? this.#pick(COMMON_WORDS) : this.#chance(0.01) ? this.#pick(extras) : this.#phrase(1);
    return `${capitalised(this.#list(10 + this.#below(18), word).join(" "))}.`;
  }

  #phrase(words: number): string {
    return this.#list(words, () => this.#words[this.#skewed(this.#words.length)]).join(" ");
  }

  #name(): string {
    return this.#names[this.#skewed(this.#names.length)];
  }

  #digits(count: number): string {
    return String(this.#below(10 ** count)).padStart(count, "0");
  }

  #list<T>(count: number, make: () => T): T[] {
    return Array.from({ length: count }, make);
  }

  #pick<T>(items: readonly T[]): T {
    return items[this.#below(items.length)];
  }

  /** A few values are common and most are rare, as words are. That is what makes the text compress as real text does. */
  #skewed(limit: number): number {
    return Math.floor(limit ** this.#random()) - 1;
  }

  #chance(probability: number): boolean {
    return this.#random() < probability;
  }

  #below(limit: number): number {
    return Math.floor(this.#random() * limit);
  }

  #random(): number {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return this.#state / 2 ** 32;
  }
}

function capitalised(text: string): string {
  return text[0].toUpperCase() + text.slice(1);
}
