import type { PIPELINE_FLAGS } from "./commands.ts";
import type { Values } from "./flags.ts";
import { environment } from "./terminal.ts";

/** Flags as the options of the same names. Only `--property` is called otherwise. */
export function optionsOf<T extends Values<typeof PIPELINE_FLAGS>>({ property, schemaRegistry, ...rest }: T) {
  return { ...rest, properties: property, schemaRegistry: schemaRegistry ?? environment("SILT_SCHEMA_REGISTRY") };
}
