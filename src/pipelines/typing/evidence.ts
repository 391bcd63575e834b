/** Picks a primitive type for the values that a new column has had. */
import { canWiden } from "../../columnar/cast.ts";
import type { DataType } from "../../columnar/schema.ts";
import { AMBIGUOUS, readNonFinite, readNumber, readTime } from "../../formats/notation.ts";
import { Cell, NumberText } from "../../formats/values.ts";
import { hasLeadingZero, PLAIN_INTEGER, toDouble } from "./scalars.ts";

const STRING: DataType = { kind: "string" };
const WIDEST_INTEGER: DataType = { kind: "decimal", precision: 38, scale: 0 };

/** `doubtful` is an integer such as `555 123 456` or `(1)`, and `nonFinite` a word such as `NaN`. Alone, either is text. */
type Kind = "string" | "boolean" | "number" | "doubtful" | "nonFinite" | "date" | "timestamp" | "binary";

export interface Choice {
  readonly type: DataType;
  /** How many of the values are of its kind. */
  readonly votes: number;
}

export class Evidence {
  /** In the order first seen, which settles a tie. */
  readonly #votes = new Map<Kind, number>();
  #hasCells = false;
  #fractions = 0;
  #integers = 0;
  /** Whether some integer is not a double, is not a long, and is not even a decimal. */
  #pastDouble = false;
  #pastLong = false;
  #pastDecimal = false;
  #declared: DataType | undefined;

  /** A type that the source's schema gives. Of several, one that holds them all, or else the first. */
  declare(type: DataType): void {
    if (this.#declared === undefined || type.kind !== "string" && canWiden(this.#declared, type)) this.#declared = type;
  }

  add(value: unknown): void {
    const kind = this.#kindOf(value);
    this.#votes.set(kind, (this.#votes.get(kind) ?? 0) + 1);
  }

  choice(): Choice | undefined {
    if (this.#declared) return { type: this.#declared, votes: Infinity };
    const ranked = [...this.#votes].sort((a, b) => b[1] - a[1]);
    if (ranked.length === 0) return undefined;
    if (this.#hasCells) return { type: this.#typeOfAll(), votes: ranked.reduce((sum, [, votes]) => sum + votes, 0) };
    const [kind, votes] = ranked[0];
    if (kind !== "number") return { type: kind === "doubtful" || kind === "nonFinite" ? STRING : { kind }, votes };
    const commoner = this.#fractions > this.#integers ? { kind: "double" } as const : this.#integerType();
    return { type: this.#numberType() ?? commoner, votes };
  }

  /** CSV has no kinds of its own, so a column is text unless every cell is something else. */
  #typeOfAll(): DataType {
    const only = (...kinds: Kind[]) => [...this.#votes.keys()].every((kind) => kinds.includes(kind));
    if (only("boolean")) return { kind: "boolean" };
    if (only("date")) return { kind: "date" };
    if (only("date", "timestamp")) return { kind: "timestamp" };
    if (!only("number", "doubtful", "nonFinite") || !this.#votes.has("number") || this.#pastLong) return STRING;
    return this.#numberType() ?? STRING;
  }

  /** Undefined if no type holds all the numbers. */
  #numberType(): DataType | undefined {
    if (this.#fractions === 0) return this.#integerType();
    return this.#pastDouble ? undefined : { kind: "double" };
  }

  #integerType(): DataType {
    return this.#pastDecimal ? STRING : this.#pastLong ? WIDEST_INTEGER : { kind: "long" };
  }

  #kindOf(value: unknown): Kind {
    if (typeof value === "boolean") return "boolean";
    if (typeof value === "number") {
      if (Number.isSafeInteger(value)) this.#integers++;
      else this.#fractions++;
      return "number";
    }
    if (typeof value === "bigint") return this.#number(String(value));
    if (value instanceof NumberText) return this.#number(value.text);
    if (value instanceof Cell) return this.#cell(value);
    return value instanceof Date ? "timestamp" : value instanceof Uint8Array ? "binary" : "string";
  }

  #number(digits: string): Kind {
    if (!/^-?\d+$/.test(digits)) {
      if (toDouble(digits) === undefined) return "string";
      this.#fractions++;
      return "number";
    }
    this.#integers++;
    if (digits.length > 15) {
      this.#pastDouble ||= toDouble(digits) === undefined;
      this.#pastDecimal ||= digits.replace("-", "").length > 38;
      this.#pastLong ||= this.#pastDecimal || BigInt.asIntN(64, BigInt(digits)) !== BigInt(digits);
    }
    return "number";
  }

  #cell({ text, notation }: Cell): Kind {
    this.#hasCells = true;
    if (this.#votes.has("string")) return "string";
    if (PLAIN_INTEGER.test(text)) return this.#number(text);
    const digits = readNumber(text, notation);
    // A double holds either reading, once the user has said which is meant.
    if (digits === AMBIGUOUS) return this.#number("0.5");
    if (digits !== null) {
      // Postal codes and telephone numbers.
      if (hasLeadingZero(digits) || /^\+\d{7,}$/.test(digits)) return "string";
      const kind = this.#number(digits.replace(/^\+/, ""));
      return /^\s*(?:\d+ [\d ]*\d|\(\d+\)|\d+-)\s*$/.test(text) ? "doubtful" : kind;
    }
    if (/^\s*(?:true|false)\s*$/i.test(text)) return "boolean";
    if (readNonFinite(text) !== null) {
      this.#fractions++;
      return "nonFinite";
    }
    return readTime(text, notation) === null ? "string" : text.includes(":") ? "timestamp" : "date";
  }
}
