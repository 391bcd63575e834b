/** A `--table` with placeholders, such as `lake/{schema}/{table}`, which gives each topic a table of its own. */
import { SiltError } from "../../errors.ts";

const PLACEHOLDER = /\{(topic|schema|table)\}/g;
const ANY_BRACES = /\{[^{}/]*\}/;
/** Folders that would lead out of the lake, or make the one above them look like a table. */
const RESERVED_FOLDER = /^(\.*|_delta_log|_change_data|_later_changes)$/i;

export function hasPlaceholder(table: string): boolean {
  return table.search(PLACEHOLDER) >= 0;
}

/** Refuses what looks like a placeholder and is none, which would quietly send all topics to one table. */
export function checkPlaceholderNames(table: string): void {
  const [unknown] = ANY_BRACES.exec(table.replace(PLACEHOLDER, "")) ?? [];
  if (unknown) throw new SiltError("usage", `--table has ${unknown}, which is not {topic}, {schema} or {table}`);
}

export function checkTemplate(template: string, { isDebezium }: { isDebezium: boolean }): void {
  checkPlaceholderNames(template);
  if (/^[^/]*:\/\/[^/]*\{/.test(template)) {
    throw new SiltError("usage", "a placeholder in --table can name a folder, but not a bucket or a host");
  }
  if (!isDebezium && /\{(schema|table)\}/.test(template)) {
    throw new SiltError("usage", "{schema} and {table} in --table need --format debezium; any format can use {topic}");
  }
}

/**
 * Debezium names a topic `PREFIX.SCHEMA.TABLE`, where the prefix may have dots of its own. Kafka allows only letters,
 * digits, dots, hyphens and underscores in a name, but the broker is not relied on for that.
 */
export function fillTemplate(template: string, topic: string): string {
  const parts = topic.split(".");
  const values: Record<string, string | undefined> = { topic, schema: parts.at(-2), table: parts.at(-1) };
  const fill = (_: string, name: string) => {
    const value = values[name];
    if (!value || (name !== "topic" && parts.length < 2)) {
      throw new SiltError("usage", `its name has no {${name}}, as PREFIX.SCHEMA.TABLE has; use {topic} in --table`);
    }
    if (!/^[\w.-]+$/.test(value)) throw new SiltError("usage", "its name cannot be that of a folder");
    return value;
  };
  return template.split("/").map((segment) => {
    const folder = segment.replace(PLACEHOLDER, fill);
    if (folder !== segment && RESERVED_FOLDER.test(folder)) {
      throw new SiltError("usage", `a table's folder cannot be called ${folder}; put a prefix before the placeholder`);
    }
    return folder;
  }).join("/");
}
