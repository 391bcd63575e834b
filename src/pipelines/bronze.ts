import type { Pipeline } from "./pipeline.ts";

/** Keeps each message as it came, to be parsed by a later stage. A file is one message, compressed if it was. */
export const bronze: Pipeline<never> & { readonly schema: Readonly<Record<string, string>> } = {
  name: "bronze",
  schema: { value: "binary", headers: "array<struct<key:string,value:binary>>" },
};
