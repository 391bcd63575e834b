/** Schemas as people write them. */
import { SiltError } from "../errors.ts";
import { type DataType, decimalType, type Field, field, MAX_TYPE_DEPTH, PRIMITIVES } from "./schema.ts";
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
    return new TypeText(spec).whole((t) => t.fields(0));
  }
  const object = typeof spec === "string" ? parseJson(spec) : spec;
  if (Array.isArray(object.fields)) return fieldsFromJson(object.fields);
  return Object.entries(object).map(([name, type]) => {
    if (typeof type === "string") return new TypeText(type, name).whole((text) => text.typed(name, 0));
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

class TypeText {
  readonly #tokens: string[];
  #next = 0;

  constructor(text: string, private column?: string) {
    this.#tokens = text.match(/`(?:[^`]|``)*`|[^\s`<>(),:]+|\S/g) ?? [];
  }

  whole<T>(read: (text: TypeText) => T): T {
    const result = read(this);
    if (this.#next < this.#tokens.length) this.#fail("a comma or the end");
    return result;
  }

  fields(depth: number): Field[] {
    const fields: Field[] = [];
    do {
      const token = this.#tokens[this.#next];
      if (token === undefined || /^[<>(),:`]$/.test(token)) this.#fail("a column name");
      this.#next++;
      const name = token.startsWith("`") ? token.slice(1, -1).replaceAll("``", "`") : token;
      if (depth === 0) this.column = name;
      this.#accept(":");
      fields.push(this.typed(name, depth));
    } while (this.#accept(","));
    return fields;
  }

  typed(name: string, depth: number): Field {
    const type = this.#type(depth);
    const required = this.#accept("not");
    if (required) this.#expect("null");
    return field(name, type, !required);
  }

  #type(depth: number): DataType {
    if (depth > MAX_TYPE_DEPTH) this.#fail(`no more than ${MAX_TYPE_DEPTH} levels`);
    if (this.#accept("decimal")) {
      if (!this.#accept("(")) return decimalType(10, 0);
      const precision = this.#number();
      const scale = this.#accept(",") ? this.#number() : 0;
      this.#expect(")");
      return decimalType(precision, scale);
    }
    if (this.#accept("struct")) return this.#angled(() => ({ kind: "struct", fields: this.fields(depth + 1) }));
    if (this.#accept("array")) {
      return this.#angled(() => ({ kind: "array", element: this.#type(depth + 1), containsNull: true }));
    }
    if (this.#accept("map")) {
      return this.#angled(() => {
        const key = this.#type(depth + 1);
        this.#expect(",");
        return { kind: "map", key, value: this.#type(depth + 1), valueContainsNull: true };
      });
    }
    const word = this.#tokens[this.#next]?.toLowerCase();
    const known = PRIMITIVES.filter((name) => name !== "void");
    const kind = known.find((name) => name === (ALIASES.get(word) ?? word));
    if (!kind) this.#fail(`a type (${known.join(", ")}, decimal(P,S), array<T>, map<K,V> or struct<name:T>)`);
    this.#next++;
    return { kind };
  }

  #angled(read: () => DataType): DataType {
    this.#expect("<");
    const type = read();
    this.#expect(">");
    return type;
  }

  #number(): number {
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
