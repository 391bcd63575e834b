/**
 * The pipeline and settings that a table stores, so that a later run needs only `--from` and `--table`. Each is the
 * table property `silt.NAME`. Their names and values are a stored format.
 */
import { relative, resolve, sep } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { SiltError } from "../../errors.ts";
import type { Properties } from "../../log/actions.ts";
import { BUILT_IN_PIPELINES, DEFAULT_PIPELINE } from "../../pipelines/built_in.ts";
import type { PipelineRef } from "./load_pipeline.ts";
import { isSet, SETTING_NAMES, type Settings } from "./settings.ts";

const PREFIX = "silt.";
export const PIPELINE_PROPERTY = `${PREFIX}pipeline`;

/** The pipeline's module, relative to a local table, and its place in a chain. */
export interface PipelineOrigin {
  readonly pipelineFile?: string;
  readonly pipelineStage?: number;
}

export interface StoredConfig extends Settings, PipelineOrigin {
  readonly pipeline?: string;
  /** The columns whose types were chosen rather than inferred. */
  readonly declared?: readonly string[];
}

const NAMES: readonly string[] = ["pipeline", "pipelineFile", "pipelineStage", "declared", ...SETTING_NAMES];
/** The others are plain text. */
const AS_JSON: readonly string[] = ["key", "partitionBy", "softDelete", "aggregate", "pipelineStage", "declared"];

export function loadConfig(properties: Properties): StoredConfig {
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

/** `properties` with `config` in place of the one that they held. */
export function saveConfig(properties: Properties, config: StoredConfig): Properties {
  const others = Object.entries(properties).filter(([name]) => !NAMES.some((each) => PREFIX + each === name));
  const own = Object.entries(config)
    .filter(([, value]) => isSet(value))
    .map(([name, value]) => [PREFIX + name, AS_JSON.includes(name) ? JSON.stringify(value) : value]);
  return Object.fromEntries([...others, ...own]);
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
export function originOf(ref: PipelineRef, table: string): PipelineOrigin {
  if (!("module" in ref) || table.includes("://")) return {};
  return { pipelineFile: relative(table, fileURLToPath(ref.module)).replaceAll(sep, "/"), pipelineStage: ref.stage };
}

/** The pipeline of a run that names none. */
export function storedRef(config: StoredConfig, table: string): PipelineRef {
  const { pipeline = DEFAULT_PIPELINE, pipelineFile, pipelineStage } = config;
  if (BUILT_IN_PIPELINES.has(pipeline)) return { builtIn: pipeline };
  const path = pipelineFile === undefined || table.includes("://") ? undefined : resolve(table, pipelineFile);
  // Code that came along with a table, from whoever made it, is not run unless the user asks for it.
  if (path && relative(table, path).startsWith(`..${sep}`)) {
    return { module: pathToFileURL(path).href, stage: pipelineStage };
  }
  throw new SiltError("usage", `${table} is written by the pipeline "${pipeline}"; give its file with --pipeline`);
}
