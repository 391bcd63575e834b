import type { Format } from "./format.ts";

/** A format whose records are objects, and that has a quick way for messages. */
export type StructFormat = Required<Pick<Format<Record<string, unknown>>, "open" | "decode">>;
