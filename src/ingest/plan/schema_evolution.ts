/** The columns of a pipeline's rows, and the shape that its table must have to hold them. */
import { canWiden } from "../../columnar/cast.ts";
import { type DataType, type Field, field, fieldNamed, findField, sameType, typeName } from "../../columnar/schema.ts";
import { SiltError } from "../../errors.ts";
import type { TableDefinition } from "../../log/snapshot.ts";
import type { TableShape } from "../../table/schema/metadata.ts";
import { isLineage, LINEAGE_FIELDS } from "../../table/lineage.ts";
import { aggregateLayout } from "../write/aggregate_schema.ts";
import { remember } from "./stored_config.ts";
import type { Plan } from "./plan.ts";

export const DELETED: Field = field("_deleted", "boolean");

type Settle = (stored: DataType, wanted: DataType, path: string) => DataType;

/** The columns that decoding starts with, without lineage. */
export function rowFields(plan: Plan, table: TableDefinition | null): Field[] {
  const stored = table && !plan.afresh && plan.managed && !plan.aggregate
    ? table.fields.filter(({ name }) => !isLineage(name))
    : [];
  const widen: Settle = (from, to, path) => {
    if (plan.rebuild || canWiden(from, to)) return to;
    throw new SiltError(
      "usage",
      `column "${path}" is ${typeName(from)} in the table, and ${
        typeName(to)
      } cannot hold all its values; declare a wider type, or use --rebuild`,
    );
  };
  return united(stored, [...plan.declared, ...plan.recipe.softDelete ? [DELETED] : []], widen);
}

/** The shape that `table` needs for rows with the columns `rows`. Null if it is not ours to change. */
export function tableShape(
  plan: Plan,
  { table, rows }: { table: TableDefinition | null; rows: readonly Field[] },
): TableShape | null {
  if (!plan.managed) return null;
  const properties = remember({ ...table?.properties, ...plan.properties }, plan.memory);
  const fields = plan.aggregate ? aggregateFields(plan, table, rows) : storedFields(plan, table, rows);
  const { key, orderBy, partitionBy } = plan.recipe;
  // With a closed schema a wrong name can be told at once. Otherwise the column may still be inferred.
  if (
    plan.aggregate || ("builtIn" in plan.recipe.ref && plan.recipe.ref.builtIn !== "records") ||
    (plan.strict && plan.declared.length > 0)
  ) {
    for (const name of [...key, ...partitionBy, ...orderBy ? [orderBy] : []]) fieldNamed(fields, name);
  }
  return { fields, properties, partitionBy: partitionBy.every((name) => findField(fields, name)) ? partitionBy : [] };
}

function storedFields(plan: Plan, table: TableDefinition | null, rows: readonly Field[]): Field[] {
  if (
    !table ||
    (plan.afresh && (plan.rebuild || table.fields.every(({ name }) => isLineage(name) || name === DELETED.name)))
  ) {
    return [
      ...rows.filter(({ name }) => name !== DELETED.name),
      ...rows.filter(({ name }) => name === DELETED.name),
      ...LINEAGE_FIELDS,
    ];
  }
  const own = united(rowFields({ ...plan, afresh: false }, table), rows, (_stored, _wanted, path) => {
    throw new SiltError("conflict", `another writer gave column "${path}" another type`);
  });
  const lineage = LINEAGE_FIELDS.map((each) => {
    const found = findField(table.fields, each.name) ?? each;
    if (canWiden(each.type, found.type)) return found;
    throw new SiltError(
      "usage",
      `the table's column ${found.name} is ${typeName(found.type)}, but silt's lineage needs ${typeName(each.type)}`,
    );
  });
  // Stored columns keep their places, and new ones go last.
  const places = new Map(table.fields.map(({ name }, index) => [name, index]));
  const place = ({ name }: Field) => places.get(name) ?? places.size;
  return [...own, ...lineage].sort((a, b) => place(a) - place(b));
}

function aggregateFields(plan: Plan, table: TableDefinition | null, rows: readonly Field[]): readonly Field[] {
  const { fields } = aggregateLayout(plan.aggregate!, rows);
  if (!table || plan.afresh) return fields;
  if (sameType({ kind: "struct", fields }, { kind: "struct", fields: table.fields })) return table.fields;
  throw new SiltError("usage", "the aggregate's columns are not those of the table; use --rebuild");
}

/** `stored` with what `wanted` adds, at any depth. `settle` decides where their types differ. */
function united(stored: readonly Field[], wanted: readonly Field[], settle: Settle, parent = ""): Field[] {
  const unite = (a: DataType, b: DataType, path: string): DataType => {
    if (a.kind === "struct" && b.kind === "struct") {
      return { ...a, fields: united(a.fields, b.fields, settle, `${path}.`) };
    }
    if (a.kind === "array" && b.kind === "array") return { ...a, element: unite(a.element, b.element, `${path}[]`) };
    if (a.kind === "map" && b.kind === "map") {
      return { ...a, key: unite(a.key, b.key, `${path}.key`), value: unite(a.value, b.value, `${path}.value`) };
    }
    return sameType(a, b) ? a : settle(a, b, path);
  };
  const kept = stored.map((each) => {
    const other = findField(wanted, each.name);
    return other ? { ...each, type: unite(each.type, other.type, parent + each.name) } : each;
  });
  // Rows that are already stored have no value for a new column.
  const added = wanted.filter(({ name }) => !findField(stored, name)).map((each) =>
    stored.length > 0 ? { ...each, nullable: true } : each
  );
  return [...kept, ...added];
}
