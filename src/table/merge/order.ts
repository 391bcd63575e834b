/** The order columns of a merge. They are named in one string, such as `day,seq`, and the first decides first. */
import { type Field, findField } from "../../columnar/schema.ts";

export function orderColumns(orderBy: string | undefined): string[] {
  return orderBy ? orderBy.split(",").map((name) => name.trim()) : [];
}

/** The order columns among `fields`, or none unless all are there, as before any record has had an order. */
export function findOrderFields(fields: readonly Field[], orderBy: string | undefined): Field[] {
  const found = orderColumns(orderBy).map((name) => findField(fields, name));
  return found.every((each) => each !== undefined) ? found : [];
}
