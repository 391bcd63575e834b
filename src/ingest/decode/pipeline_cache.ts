/** Loads the code that a recipe names, once on each thread. */
import type { Field } from "../../columnar/schema.ts";
import { schemaToJson } from "../../columnar/schema_json.ts";
import type { Format } from "../../formats/format.ts";
import type { Origin, Output } from "../../pipelines/pipeline.ts";
import { loadPipeline } from "../plan/load_pipeline.ts";
import type { Recipe } from "../plan/plan.ts";

export interface Tools {
  /** Null where messages are kept raw. */
  readonly format: (Format<unknown> & { decodeKey?(bytes: Uint8Array): unknown }) | null;
  readonly filter?: (origin: Origin) => boolean;
  readonly transform?: (record: unknown, origin: Origin) => Output;
}

const MAX_KEPT = 32;
const kept = new Map<string, Promise<Tools>>();

/** With `exact`, records keep what inference needs, such as the difference between 1 and 1.0. */
export function toolsFor(
  recipe: Recipe,
  { fields, exact }: { fields: readonly Field[]; exact: boolean },
): Promise<Tools> {
  const key = `${recipe.id} ${exact} ${schemaToJson(fields)}`;
  if (!kept.has(key)) {
    if (kept.size >= MAX_KEPT) kept.delete(kept.keys().next().value!);
    kept.set(key, load(recipe, fields, exact));
  }
  return kept.get(key)!;
}

async function load(recipe: Recipe, fields: readonly Field[], exact: boolean): Promise<Tools> {
  if (recipe.format === "raw") return { format: null };
  const pipeline = await loadPipeline(recipe.ref);
  const { reading, schemaRegistry, orderBy, explode, deleteWhen } = recipe;
  const { loadFormat } = await import("../../pipelines/formats.ts");
  const plain = pipeline.transform !== undefined;
  const format = await loadFormat(recipe.format, { ...reading, schemaRegistry, exact, plain, fields, orderBy });
  const transform = explode !== undefined || deleteWhen !== undefined
    ? (await import("../../pipelines/records.ts")).recordsTransform(recipe)
    : pipeline.transform?.bind(pipeline) as Tools["transform"];
  return { format, filter: pipeline.filter?.bind(pipeline), transform };
}
