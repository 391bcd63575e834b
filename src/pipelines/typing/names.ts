/** From the names of a record's fields to those of columns. */
import type { Field } from "../../columnar/schema.ts";
import { ABSENT, Kind, type Tape, TOKEN_WORDS } from "../../formats/tape/tape.ts";
import { DELETED_COLUMN, isLineage } from "../../table/lineage.ts";

/** In a field's metadata: the input's name for a column that could not have it, since another column does. */
export const SOURCE_NAME = "silt.sourceName";

/** In a field's metadata: the names that it had before `alter` renamed it, any of which the input may still use. */
export const FORMER_NAMES = "silt.formerNames";

export function formerNamesOf({ metadata }: Field): string[] {
  const names = metadata[FORMER_NAMES];
  return Array.isArray(names) ? names.map(String) : [];
}

/** A stream whose field names are data would otherwise fill a cache for ever. */
const MAX_CACHED_NAMES = 10_000;

/** A name that Delta allows. Within a struct that is all it takes. */
export function legalName(text: string): string {
  return text.trim().toWellFormed().replace(/[\s\p{Cc},;{}()=]/gu, "_") || "_";
}

/** A name that Delta allows and that silt does not use itself. */
export function columnName(text: string): string {
  const name = legalName(text);
  return isLineage(name) || name.toLowerCase() === DELETED_COLUMN ? `${name}_` : name;
}

/** What the names of one column have in common. */
export const nameKey: (text: string) => string = cachedByName((text) => columnName(text).toLowerCase());

/** Finds the field that a name stands for. `nested` says that the fields are those of a struct. */
export function fieldFinder(fields: readonly Field[], nested: boolean): (name: string) => Field | undefined {
  const ours = ({ name }: Field) => !nested && (isLineage(name) || name === DELETED_COLUMN);
  const theirs = fields.filter((each) => !ours(each));
  const exact = new Map(fields.filter((each) => nested || !isLineage(each.name)).map((each) => [each.name, each]));
  const byKey = new Map(theirs.map((each) => [nameKey(each.name), each]));
  const renamed = new Map(theirs.map((each) => [each.metadata[SOURCE_NAME], each]));
  const former = new Map(theirs.flatMap((each) => formerNamesOf(each).map((name) => [nameKey(name), each])));
  return (name) => renamed.get(name) ?? exact.get(name) ?? byKey.get(nameKey(name)) ?? former.get(nameKey(name));
}

/** `compute`, called once for each name as long as the names are few. */
export function cachedByName<T>(compute: (name: string) => T): (name: string) => T {
  const cache = new Map<string, T>();
  return (name) => {
    let result = cache.get(name);
    if (result !== undefined) return result;
    if (cache.size >= MAX_CACHED_NAMES) cache.clear();
    result = compute(name);
    if (name.length <= 1000) cache.set(name, result);
    return result;
  };
}

/** Gives the name under which a record holds `column`, if it does. */
export function nameIn(column: string): (record: object) => string | undefined {
  const key = nameKey(column);
  const matches = cachedByName((name) => nameKey(name) === key);
  return (record) => Object.hasOwn(record, column) ? column : Object.keys(record).find(matches);
}

/** The member of an object on a tape that stands for `column`, or `ABSENT`. */
export function findMember(tape: Tape, object: number, column: string): number {
  const exact = tape.memberOf(object, column);
  if (exact !== ABSENT || tape.kindOf(object) !== Kind.Object) return exact;
  const key = nameKey(column);
  for (let member = object + TOKEN_WORDS, end = tape.next(object); member < end; member = tape.next(member)) {
    if (nameKey(tape.keyOf(member).name) === key) return member;
  }
  return ABSENT;
}
