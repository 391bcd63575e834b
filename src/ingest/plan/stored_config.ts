/** What a table remembers of its pipeline, as table properties. Their names and values are a stored format. */
import { relative, resolve, sep } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { SiltError } from "../../errors.ts";
import type { Properties } from "../../log/actions.ts";
import type { Aggregate } from "../../pipelines/pipeline.ts";
import { BUILT_IN, type PipelineRef } from "./load_pipeline.ts";
import type { PipelineOptions } from "../options.ts";

const PREFIX = "silt.";
export const PIPELINE_PROPERTY = `${PREFIX}pipeline`;

/** These decide what the stored rows mean, so only a rebuild may change them. Each with the flag that sets it. */
export const BINDING = {
  key: "--key",
  orderBy: "--order-by",
  partitionBy: "--partition-by",
  softDelete: "--soft-delete",
  deleteWhen: "--delete-when",
  explode: "--explode",
  aggregate: "aggregate",
} as const;

/** These are about the input, and a later run may change them. */
export const ADJUSTABLE = ["format", "schemaMode", "encoding", "delimiter", "decimalMark", "dateOrder"] as const;

export type Settings =
  & Pick<PipelineOptions, Exclude<keyof typeof BINDING, "aggregate"> | typeof ADJUSTABLE[number]>
  & { readonly aggregate?: Aggregate };

export interface Memory extends Settings {
  readonly pipeline?: string;
  /** The pipeline's module, relative to a local table, and its place in a chain. */
  readonly pipelineFile?: string;
  readonly pipelineStage?: number;
  /** The columns whose types were chosen rather than inferred. */
  readonly declared?: readonly string[];
}

const AS_JSON: readonly string[] = ["key", "partitionBy", "softDelete", "aggregate", "pipelineStage", "declared"];
const NAMES: readonly string[] = [
  "pipeline",
  "pipelineFile",
  "pipelineStage",
  "declared",
  ...Object.keys(BINDING),
  ...ADJUSTABLE,
];

export function recall(properties: Properties): Memory {
  return Object.fromEntries(
    NAMES.filter((name) => PREFIX + name in properties).map((name) => {
      const text = properties[PREFIX + name];
      try {
        return [name, AS_JSON.includes(name) ? JSON.parse(text) : text];
      } catch {
        throw new SiltError("damaged", `the table property ${PREFIX}${name} should be JSON, but is ${text}`);
      }
    }),
  );
}

/** `properties` with `memory` in place of what they remembered. */
export function remember(properties: Properties, memory: Memory): Properties {
  const others = Object.entries(properties).filter(([name]) => !NAMES.some((each) => PREFIX + each === name));
  const own = Object.entries(memory).filter(([, value]) => isSet(value))
    .map(([name, value]) => [PREFIX + name, AS_JSON.includes(name) ? JSON.stringify(value) : value]);
  return Object.fromEntries([...others, ...own]);
}

/** An empty list and `false` say the same as nothing. */
export function isSet(value: unknown): boolean {
  return value !== undefined && value !== false && !(Array.isArray(value) && value.length === 0);
}

export function checkUserProperties(properties: Properties): void {
  const reserved = Object.keys(properties).find((name) => name.startsWith(PREFIX));
  if (reserved) {
    throw new SiltError(
      "usage",
      `the property ${reserved} cannot be set: names that start with "${PREFIX}" are silt's own`,
    );
  }
}

/** Only a local table names its module: a path on one machine means nothing to the other writers of a shared store. */
export function memoryOfRef(ref: PipelineRef, table: string): Pick<Memory, "pipelineFile" | "pipelineStage"> {
  if (!("module" in ref) || table.includes("://")) return {};
  return { pipelineFile: relative(table, fileURLToPath(ref.module)).replaceAll(sep, "/"), pipelineStage: ref.stage };
}

export function refInMemory({ pipeline = "records", pipelineFile, pipelineStage }: Memory, table: string): PipelineRef {
  const builtIn = BUILT_IN.find((name) => name === pipeline);
  if (builtIn) return { builtIn };
  const path = pipelineFile === undefined || table.includes("://") ? undefined : resolve(table, pipelineFile);
  // Code that came along with a table, from whoever made it, is not run unless the user asks for it.
  if (path && relative(table, path).startsWith(`..${sep}`)) {
    return { module: pathToFileURL(path).href, stage: pipelineStage };
  }
  throw new SiltError("usage", `${table} is written by the pipeline "${pipeline}"; give its file with --pipeline`);
}
