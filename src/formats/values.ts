/** JavaScript values as text, with numbers that keep their spelling. A user's code is never given such a number. */
import { toJson, toText } from "../columnar/values.ts";
import { SiltError } from "../errors.ts";
import { MAX_NESTING, NESTED_TOO_DEEP } from "./limits.ts";

/** A JSON number whose spelling would be lost, such as `1.0` or a decimal of 30 digits. */
export class NumberText {
  constructor(readonly text: string) {}
}

/** An object whose properties are its fields. */
export function isStruct(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  if (value.constructor === Object) return true;
  if (value instanceof NumberText) return false;
  return Object.prototype.toString.call(value) === "[object Object]";
}

/** As `target[name] = value`, but `__proto__` is a name like any other. */
export function setField(target: Record<string, unknown>, name: string, value: unknown): void {
  if (name !== "__proto__") target[name] = value;
  else Object.defineProperty(target, name, { value, enumerable: true, writable: true, configurable: true });
}

/** As `toText`, for these values too. */
export function textOf(value: unknown): string {
  if (value instanceof NumberText) return value.text;
  if (value instanceof Date && Number.isNaN(+value)) throw new SiltError("input", "a Date is invalid");
  return isStruct(value) || Array.isArray(value) || value instanceof Map ? jsonOf(value) : toText(value);
}

/** As `toJson`, for these values too. A value that contains itself is an `input` error. */
export function jsonOf(value: unknown, depth = 0): string {
  if (depth > MAX_NESTING) throw new SiltError("input", NESTED_TOO_DEEP);
  if (value instanceof NumberText) return value.text;
  if (Array.isArray(value)) return `[${Array.from(value, (each) => jsonOf(each, depth + 1)).join(",")}]`;
  if (!isStruct(value) && !(value instanceof Map)) return toJson(value);
  const entries = value instanceof Map ? [...value] : Object.entries(value).filter(([, each]) => each !== undefined);
  return `{${entries.map(([key, each]) => `${JSON.stringify(textOf(key))}:${jsonOf(each, depth + 1)}`).join(",")}}`;
}

/** A short form of a value, on one line, for an error message. */
export function quoted(value: unknown): string {
  const short = typeof value === "string" ? value.slice(0, 100) : value;
  try {
    const text = jsonOf(short) ?? `a ${typeof value}`;
    return text.length > 80 ? `${text.slice(0, 80).toWellFormed()}…` : text;
  } catch {
    return "a value that is nested too deep";
  }
}
