/**
 * Binds a query to the columns of some records.
 *
 * A query may name a field that no record has had, or that has only been null, and so has no column. It gets a
 * *stand-in*: a column or struct member of nulls. DuckDB's binder says which names need one, since only it can tell a
 * field from an alias, a lambda's parameter or a lookup's column. A stand-in has the type of the literal NULL, unless
 * a function has several overloads that take that. Then other types are tried. The values are null either way.
 */
import { allFields, countFields, type DataType, type Field, field, findField } from "../columnar/schema.ts";
import { type Session, SqlError } from "./database.ts";
import { ROW_NUMBER } from "./condition.ts";
import { type Query, RECORD } from "./query.ts";
import { nameColumns, quoteIdentifier } from "./types.ts";

export interface Binding {
  /** The records' columns, under their names and with the stand-ins, as a relation for FROM. */
  readonly relation: string;
  /** The query. Its first column is `ROW_NUMBER`. */
  readonly statement: string;
  readonly columns: readonly string[];
  /** The paths of the stand-ins. Of a member whose struct is not known, the path is `*` and its name. */
  readonly missing: readonly (readonly string[])[];
}

/** The temporary table that holds the records. */
export const INPUT_TABLE = "silt input";
export const ROW: string = quoteIdentifier(ROW_NUMBER.name);

const VOID: DataType = { kind: "void" };
const OTHER_TYPES: readonly DataType[] = [
  { kind: "timestamp" },
  { kind: "long" },
  { kind: "string" },
  { kind: "array", element: VOID, containsNull: true },
  { kind: "struct", fields: [field("_", VOID)] },
  { kind: "map", key: { kind: "string" }, value: VOID, valueContainsNull: true },
];
const MAX_ATTEMPTS = 500;
/** Without a column of their name, these would quietly be DuckDB's own user, role and so on. */
const KEYWORDS = ["user", "session_user", "current_user", "current_role", "current_catalog", "current_schema"];
const MISSING_COLUMN = [
  /"_record" does not have a column named "(.*?)"/i,
  /Referenced (?:column|table) "(.*?)" (?:was )?not found/,
  /Column "(.*?)" (?:referenced that exists in the SELECT clause|in (?:EXCLUDE|REPLACE|RENAME) list not found)/,
];
const MISSING_MEMBER = /Could not find key "(.*?)" in struct/;

/** `loaded` are the columns of `INPUT_TABLE`. Throws the first `SqlError` that no stand-in helps with. */
export async function bindQuery(session: Session, query: Query, loaded: readonly Field[]): Promise<Binding> {
  const attempt = async (fields: readonly Field[]) => {
    const relation = `(SELECT ${nameColumns(loaded, fields)} FROM ${quoteIdentifier(INPUT_TABLE)}) ${RECORD}`;
    const where = query.filter === undefined ? "" : `WHERE ${query.filter}\n`;
    const statement = `SELECT ${ROW}, ${query.select ?? ""}\nFROM ${relation} ${where}`;
    const columns = await session.bind(statement).catch((error) => {
      if (error instanceof SqlError) return error;
      throw error;
    });
    return columns instanceof SqlError ? columns : { relation, statement, columns };
  };
  const standIns = new StandIns(loaded);
  for (const path of query.paths) standIns.addAlong(path);
  const placesOfErrors = new Set<string>();
  /** The other types to try. An error at a new place in the statement is progress, so its choices go first. */
  const choices: (readonly Field[])[] = [];
  let firstError: SqlError | undefined;
  for (let count = 0; count < MAX_ATTEMPTS; count++) {
    const result = await attempt(standIns.fields);
    if (!(result instanceof SqlError)) return { ...result, missing: standIns.missing };
    if (standIns.addFor(result)) continue;
    firstError ??= result;
    const place = result.detail.split("\nLINE ")[1] ?? "";
    if (!placesOfErrors.has(place)) choices.unshift(...standIns.listRetyped());
    placesOfErrors.add(place);
    if (choices.length === 0) break;
    standIns.fields = choices.shift()!;
  }
  throw firstError ?? new SqlError("it names too many fields that no record has");
}

class StandIns {
  readonly missing: (readonly string[])[] = [];

  constructor(public fields: readonly Field[]) {}

  /** For a dotted name that starts at a struct column and leaves it. */
  addAlong(path: readonly string[]): void {
    if (KEYWORDS.includes(path[0].toLowerCase())) this.#addColumn(path[0]);
    const extend = (siblings: readonly Field[], depth: number): readonly Field[] => {
      const found = findField(siblings, path[depth]);
      if (!found && depth > 0) {
        this.missing.push(path.slice(0, depth + 1));
        return [...siblings, field(path[depth], VOID)];
      }
      if (found?.type.kind !== "struct" || found.type.fields.length === 0 || depth === path.length - 1) return siblings;
      const type = { ...found.type, fields: extend(found.type.fields, depth + 1) };
      return siblings.map((each) => each === found ? { ...each, type } : each);
    };
    this.fields = extend(this.fields, 0);
  }

  /** False if the error is not that of a missing name. */
  addFor({ message }: SqlError): boolean {
    const column = MISSING_COLUMN.map((pattern) => pattern.exec(message)?.[1]).find(Boolean);
    if (column !== undefined) return this.#addColumn(column);
    const member = MISSING_MEMBER.exec(message)?.[1];
    if (member === undefined) return false;
    const before = countFields(this.fields);
    this.fields = mapTypes(this.fields, (type) => {
      const lacks = type.kind === "struct" && type.fields.length > 0 && !findField(type.fields, member);
      return lacks ? { ...type, fields: [...type.fields, field(member, VOID)] } : type;
    });
    if (countFields(this.fields) === before) return false;
    this.missing.push(["*", member]);
    return true;
  }

  /** The fields with one place that has no type given another, in each possible way. */
  listRetyped(): (readonly Field[])[] {
    const count = allFields(this.fields).filter(({ type }) => type.kind === "void").length;
    return OTHER_TYPES.flatMap((other) =>
      Array.from({ length: count }, (_, chosen) => {
        let at = 0;
        return mapTypes(this.fields, (type) => type.kind === "void" && at++ === chosen ? other : type);
      })
    );
  }

  #addColumn(name: string): boolean {
    if (findField(this.fields, name)) return false;
    this.fields = [...this.fields, field(name, VOID)];
    this.missing.push([name]);
    return true;
  }
}

/** Maps every type at any depth, the inner ones first. */
export function mapTypes(fields: readonly Field[], map: (type: DataType) => DataType): Field[] {
  const visit = (type: DataType): DataType => {
    if (type.kind === "struct") return map({ ...type, fields: mapTypes(type.fields, map) });
    if (type.kind === "array") return map({ ...type, element: visit(type.element) });
    return map(type.kind === "map" ? { ...type, value: visit(type.value) } : type);
  };
  return fields.map((each) => ({ ...each, type: visit(each.type) }));
}
