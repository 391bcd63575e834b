import type { Format } from "./format.ts";

/** A format whose records are objects, and that can `decode` a whole message at once. */
export type StructFormat = Required<Pick<Format<Record<string, unknown>>, "open" | "decode">>;
