/**
 * Checks JSON and puts it on a tape, through the kernel in `wasm/json.ts`. This side gives the kernel room for tokens
 * and for the names that it learns, and words its errors. The caller checks that the bytes are UTF-8.
 */
import { MAX_NESTING, MAX_PARTS, NESTED_TOO_DEEP, TOO_MANY_PARTS } from "../limits.ts";
import { ROW_WORDS } from "../tape/format.ts";
import type { TokenizeRun } from "../tape/kernels.ts";
import type { Keys } from "../tape/keys.ts";
import type { Answer, Region } from "../tape/memory.ts";
import { type Tape, TOKEN_WORDS } from "../tape/tape.ts";
import { INVALID, Problem, Report } from "./report.ts";

export { INVALID };

const expected = (what: string) => `invalid JSON: expected ${what}`;
const PROBLEMS: Readonly<Record<number, string>> = {
  [Problem.TooDeep]: NESTED_TOO_DEEP,
  [Problem.TooManyParts]: TOO_MANY_PARTS,
  [Problem.Name]: expected("a name in double quotes"),
  [Problem.Colon]: expected('":" after a name'),
  [Problem.EndOfMember]: expected('"," or "}"'),
  [Problem.EndOfElement]: expected('"," or "]"'),
  [Problem.Quote]: expected("a closing quote"),
  [Problem.Escape]: expected("a valid escape"),
  [Problem.Digit]: expected("a digit"),
  [Problem.Value]: expected("a value"),
};

const MAX_RUN_OBJECTS = 4096;
const FIRST_NAMES_BYTES = 1 << 16;

/** The kernel's table of member names. The tokenizers of a tape share one. */
class MemberNames {
  readonly #region: Region;
  /** Those that the table's ids belong to. */
  #keys: Keys | undefined;

  constructor(private readonly tape: Tape) {
    this.#region = tape.memory.addRegion();
    this.grow();
  }

  /** Readies the table for a call of the kernel, and returns its address. */
  prepare(): number {
    const { memory, keys } = this.tape;
    if (this.#keys !== keys) memory.kernels.clearNames(this.#region.address, this.#region.sizeBytes);
    this.#keys = keys;
    memory.answer = this.#addKey;
    return this.#region.address;
  }

  /** The larger table starts empty. The names that come again get new keys. */
  grow(): void {
    this.tape.memory.growRegion(this.#region, Math.max(FIRST_NAMES_BYTES, 2 * this.#region.sizeBytes));
    this.#keys = undefined;
  }

  readonly #addKey: Answer = (_question, start, end) => {
    const text = this.tape.textAt(start, end);
    return this.tape.keys.add({ name: text.includes("\\") ? JSON.parse(`"${text}"`) : text });
  };
}

const namesByTape = new WeakMap<Tape, MemberNames>();

export class JsonTokenizer {
  /** The line breaks within what was last tokenized. */
  lineBreaks = 0;
  /** Why the last value was invalid, and where in the tape's bytes. */
  problem = "";
  problemAt = 0;
  /** A subclass that must see each value in `tokenize` turns this off. */
  readonly takesLines: boolean = true;
  readonly #names: MemberNames;
  /** Where the kernel's `Report` is in `memory.ints`. */
  readonly #report: number;

  constructor(readonly tape: Tape) {
    this.#names = namesByTape.get(tape) ?? namesByTape.set(tape, new MemberNames(tape)).get(tape)!;
    this.#report = tape.memory.kernels.prepareJson(MAX_NESTING, MAX_PARTS) / 4;
  }

  /** Adds the value at `start` to the tape and returns where it ends, or adds nothing and returns `INVALID`. */
  tokenize(start: number): number {
    const { tape } = this;
    const { memory } = tape;
    while (true) {
      const end = memory.kernels.tokenizeJson(start, tape.length, tape.words.length, this.#names.prepare());
      if (end !== INVALID) {
        this.#takeTokens();
        return end;
      }
      const problem = memory.ints[this.#report + Report.Problem];
      if (problem === Problem.TokensFull) tape.reserveTokens(1 + (tape.words.length - tape.length) / TOKEN_WORDS);
      else if (problem === Problem.NamesFull) this.#names.grow();
      else {
        this.problem = PROBLEMS[problem];
        this.problemAt = memory.ints[this.#report + Report.ProblemAt];
        return INVALID;
      }
    }
  }

  /**
   * Adds a run of valid objects from `start` on, each of which ends a line before `end`. Returns `ROW_WORDS` for each.
   * It may stop at any object, even the first, which is then for `tokenize`.
   */
  tokenizeLines(start: number, end: number): Int32Array {
    return this.#tokenizeRun(this.tape.memory.kernels.tokenizeJsonLines, start, end);
  }

  /** Likewise for messages that each follow their size, as the entries of a dictionary do. The sizes become zeros. */
  tokenizeMessages(start: number, end: number): Int32Array {
    return this.#tokenizeRun(this.tape.memory.kernels.tokenizeJsonMessages, start, end);
  }

  #tokenizeRun(kernel: TokenizeRun, start: number, end: number): Int32Array {
    const { tape } = this;
    const { memory } = tape;
    const found = memory.claimScratch(4 * ROW_WORDS * MAX_RUN_OBJECTS);
    const names = this.#names.prepare();
    const count = kernel(start, end, tape.length, tape.words.length, names, found, MAX_RUN_OBJECTS);
    this.#takeTokens();
    return memory.copyInts(found, ROW_WORDS * count);
  }

  #takeTokens(): void {
    const { ints } = this.tape.memory;
    this.tape.length = ints[this.#report + Report.Length];
    this.lineBreaks = ints[this.#report + Report.LineBreaks];
  }
}
