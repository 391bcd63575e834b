/**
 * Checks what a program passes to the library, since nothing makes it run the type checker first. An option that is
 * misspelt or of the wrong type would otherwise be skipped, and a promise would count as true.
 *
 * A `Check` throws a `usage` error unless a value has its type. Ranges and combinations are checked where they are used.
 */
import { SiltError } from "./errors.ts";
import { didYouMean } from "./suggest.ts";

/** `place` names the value in the message, such as `merge: options.whenMatched[0].if`. */
export type Check = (value: unknown, place: string) => void;

/** A check for every option of `T`, so that a new option does not compile until it has one. */
export type OptionChecks<T> = { readonly [Name in keyof Required<T>]: Check };

function isPromise(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as { then?: unknown } | null | undefined)?.then === "function";
}

/** Whether `value` holds its content in properties, which a list, a Map, a Date or a promise does not. */
function isRecord(value: unknown): value is Readonly<Record<string, unknown>> {
  return typeof value === "object" && value !== null && !(Symbol.iterator in value) && !(value instanceof Date) &&
    !isPromise(value);
}

/** Names the type alone, because the value may be a secret. */
function describeType(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (isPromise(value)) return "a promise";
  if (Array.isArray(value)) return "a list";
  if (value instanceof Date) return "a Date";
  if (Number.isNaN(value)) return "NaN";
  if (typeof value !== "object") return `a ${typeof value}`;
  if (Symbol.asyncIterator in value) return "an async iterable";
  return Symbol.iterator in value ? `a ${value.constructor?.name || "generator"}` : "an object";
}

export function accepting(expected: string, test: (value: unknown) => boolean): Check {
  return (value, place) => {
    if (!test(value)) throw new SiltError("usage", `${place} must be ${expected}, not ${describeType(value)}`);
  };
}

export const STRING = accepting("a string", (value) => typeof value === "string");
export const NUMBER = accepting("a number", (value) => typeof value === "number" && !Number.isNaN(value));
export const BOOLEAN = accepting("true or false", (value) => typeof value === "boolean");
export const FUNCTION = accepting("a function", (value) => typeof value === "function");
export const DATE = accepting("a valid Date", (value) => value instanceof Date && !Number.isNaN(+value));
export const OBJECT = accepting("an object", isRecord);
export const ROWS = accepting(
  "a list of rows",
  (value) => typeof value === "object" && Symbol.iterator in (value ?? {}),
);
export const STRINGS = listOf(STRING);
export const STRING_OR_STRINGS: Check = (value, place) => (Array.isArray(value) ? STRINGS : STRING)(value, place);
/** Settings by name. A number or a boolean stands for its text. */
export const SETTINGS = recordOf(
  accepting("a string", (value) => ["string", "number", "bigint", "boolean"].includes(typeof value)),
);
export const STRING_OR_OBJECT = accepting(
  "a string or an object",
  (value) => typeof value === "string" || isRecord(value),
);

export function optional(check: Check): Check {
  return (value, place) => value === undefined ? undefined : check(value, place);
}

export function listOf(element: Check): Check {
  return (value, place) => {
    accepting("a list", Array.isArray)(value, place);
    (value as unknown[]).forEach((each, index) => element(each, `${place}[${index}]`));
  };
}

export function recordOf(entry: Check): Check {
  return (value, place) => {
    OBJECT(value, place);
    for (const [name, each] of Object.entries(value as object)) entry(each, `${place}["${name}"]`);
  };
}

export interface OptionRules<T> {
  /** The options that must be given. Any other may be left out or undefined. */
  readonly required?: readonly (keyof T & string)[];
  /** Properties of the library's own results, which a program may pass back as options. */
  readonly ignored?: readonly string[];
}

export function optionsOf<T>(checks: OptionChecks<T>, { required = [], ignored = [] }: OptionRules<T> = {}): Check {
  const known = Object.keys(checks) as (keyof T & string)[];
  return (value, place) => {
    OBJECT(value, place);
    const given = value as Readonly<Record<string, unknown>>;
    const unknown = Object.keys(given).find((name) => !Object.hasOwn(checks, name) && !ignored.includes(name));
    if (unknown !== undefined) {
      const advice = didYouMean(unknown, known) ?? `the options are ${known.join(", ")}`;
      throw new SiltError("usage", `${place} has the unknown option "${unknown}"; ${advice}`);
    }
    for (const name of known) {
      if (given[name] !== undefined || required.includes(name)) checks[name](given[name], `${place}.${name}`);
    }
  };
}

/** `parameters` has a check for each argument of the function `name`, in order. */
export function checkArguments(name: string, args: readonly unknown[], parameters: Record<string, Check>): void {
  const checks = Object.entries(parameters);
  checks.forEach(([parameter, check], index) => check(args[index], `${name}: ${parameter}`));
  const extra = args.slice(checks.length);
  // As in `locations.map(openTable)`, which adds an index and the list.
  const fromArrayMethod = typeof extra.at(-2) === "number" && Array.isArray(extra.at(-1));
  if (fromArrayMethod || extra.every((each) => each === undefined)) return;
  const takes = checks.length === 0 ? "no arguments" : `only ${Object.keys(parameters).join(" and ")}`;
  throw new SiltError("usage", `${name} takes ${takes}, and was given ${args.length}`);
}

/** Returns `value`, which came from a program, unless it is a promise: that would count as true, or as an empty row. */
export function refusePromise<T>(value: T, place: string): T {
  if (!isPromise(value)) return value;
  // Nobody will await it, and its failure must not end the process.
  value.then(undefined, () => {});
  throw new SiltError(
    "usage",
    `${place} is a promise, which silt does not await; give the value itself, without async`,
  );
}
