/**
 * Parses schemas as people write them. Spark's DDL form is read by recursive descent, in any letter case:
 *
 *     fields = field { "," field }
 *     field  = name [ ":" ] type [ "not" "null" ]
 *     type   = primitive | "decimal" [ "(" precision [ "," scale ] ")" ]
 *            | "struct<" fields ">" | "array<" type ">" | "map<" type "," type ">"
 */
import { SiltError } from "../errors.ts";
import { type DataType, decimalType, type Field, field, MAX_TYPE_DEPTH, PRIMITIVES, typeName } from "./schema.ts";
import { fieldsFromJson } from "./schema_json.ts";

/**
 * Columns and their types: an object such as `{ id: "long not null", tags: "array<string>" }`, or text in Spark's DDL
 * form (`id BIGINT, tags ARRAY<STRING>`), or the JSON text of such an object or of a Spark schema.
 */
export type SchemaSpec = string | Readonly<Record<string, string>>;

const ALIASES: ReadonlyMap<string, string> = new Map(Object.entries({
  bool: "boolean",
  tinyint: "byte",
  smallint: "short",
  int: "integer",
  bigint: "long",
  real: "float",
}));

export function parseSchema(spec: SchemaSpec): Field[] {
  if (typeof spec === "string" && !spec.trimStart().startsWith("{")) {
    return new DdlParser(spec).parseAll((parser) => parser.parseFields(0));
  }
  const object = typeof spec === "string" ? parseJson(spec) : spec;
  if (Array.isArray(object.fields)) return fieldsFromJson(object.fields);
  return Object.entries(object).map(([name, type]) => {
    if (typeof type === "string") return new DdlParser(type, name).parseAll((parser) => parser.parseField(name, 0));
    throw new SiltError("usage", `the type of column "${name}" must be text, such as "long" or "struct<a:string>"`);
  });
}

function parseJson(text: string): Record<string, unknown> {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new SiltError("usage", `the schema is not valid JSON: ${(error as Error).message}`);
  }
}

class DdlParser {
  readonly #tokens: string[];
  #next = 0;

  constructor(text: string, private column?: string) {
    // A token is a name in backticks, a word, or one punctuation mark.
    this.#tokens = text.match(/`(?:[^`]|``)*`|[^\s`<>(),:]+|\S/g) ?? [];
  }

  parseAll<T>(read: (parser: DdlParser) => T): T {
    const result = read(this);
    if (this.#next < this.#tokens.length) this.#fail("a comma or the end");
    return result;
  }

  parseFields(depth: number): Field[] {
    const fields: Field[] = [];
    do {
      const token = this.#tokens[this.#next];
      if (token === undefined || /^[<>(),:`]$/.test(token)) this.#fail("a column name");
      this.#next++;
      const name = token.startsWith("`") ? token.slice(1, -1).replaceAll("``", "`") : token;
      if (depth === 0) this.column = name;
      this.#accept(":");
      fields.push(this.parseField(name, depth));
    } while (this.#accept(","));
    return fields;
  }

  /** Parses what follows the name. */
  parseField(name: string, depth: number): Field {
    const type = this.#parseType(depth);
    const required = this.#accept("not");
    if (required) this.#expect("null");
    return field(name, type, !required);
  }

  #parseType(depth: number): DataType {
    if (depth > MAX_TYPE_DEPTH) this.#fail(`no more than ${MAX_TYPE_DEPTH} levels`);
    if (this.#accept("decimal")) {
      if (!this.#accept("(")) return decimalType(10, 0);
      const precision = this.#parseNumber();
      const scale = this.#accept(",") ? this.#parseNumber() : 0;
      this.#expect(")");
      return decimalType(precision, scale);
    }
    if (this.#accept("struct")) {
      return this.#parseInAngles(() => ({ kind: "struct", fields: this.parseFields(depth + 1) }));
    }
    if (this.#accept("array")) {
      return this.#parseInAngles(() => ({ kind: "array", element: this.#parseType(depth + 1), containsNull: true }));
    }
    if (this.#accept("map")) {
      return this.#parseInAngles(() => {
        const key = this.#parseType(depth + 1);
        this.#expect(",");
        return { kind: "map", key, value: this.#parseType(depth + 1), valueContainsNull: true };
      });
    }
    const word = this.#tokens[this.#next]?.toLowerCase();
    const known = PRIMITIVES.filter((name) => name !== "void");
    const kind = known.find((name) => name === (ALIASES.get(word) ?? word));
    if (!kind) this.#fail(`a type (${known.join(", ")}, decimal(P,S), array<T>, map<K,V> or struct<name:T>)`);
    this.#next++;
    return { kind };
  }

  #parseInAngles(read: () => DataType): DataType {
    this.#expect("<");
    const type = read();
    this.#expect(">");
    return type;
  }

  #parseNumber(): number {
    if (!/^\d+$/.test(this.#tokens[this.#next] ?? "")) this.#fail("a number");
    return Number(this.#tokens[this.#next++]);
  }

  #accept(token: string): boolean {
    const found = this.#tokens[this.#next]?.toLowerCase() === token;
    if (found) this.#next++;
    return found;
  }

  #expect(token: string): void {
    if (!this.#accept(token)) this.#fail(`"${token}"`);
  }

  #fail(expected: string): never {
    const found = this.#next < this.#tokens.length ? `"${this.#tokens[this.#next]}"` : "the end";
    const place = this.column === undefined ? "the schema" : `the type of column "${this.column}"`;
    throw new SiltError("usage", `cannot read ${place}: expected ${expected}, found ${found}`);
  }
}

/** Each column with its type as text, in the form that `parseSchema` takes. */
export function schemaOf(fields: readonly Field[]): Record<string, string> {
  return Object.fromEntries(
    fields.map(({ name, type, nullable }) => [name, typeName(type) + (nullable ? "" : " not null")]),
  );
}
