/** From flags to the options of the layers below. */
import type { KAFKA_FLAGS } from "./flags/kafka.ts";
import type { PIPELINE_FLAGS } from "./flags/pipeline.ts";
import type { Values } from "./parser.ts";
import { environment } from "../output/terminal.ts";

/** Flags as the options of the same names. Only `--property` is called otherwise. */
export function optionsOf<T extends Values<typeof PIPELINE_FLAGS>>({ property, schemaRegistry, ...rest }: T) {
  return { ...rest, properties: property, schemaRegistry: schemaRegistry ?? environment("SILT_SCHEMA_REGISTRY") };
}

/** The client settings from the file, the environment and the flags. They hold secrets. */
export async function kafkaOf({ kafkaConfig, kafkaOption }: Values<typeof KAFKA_FLAGS>) {
  const { kafkaSettings } = await import("../../kafka/config/settings.ts");
  return await kafkaSettings({ file: kafkaConfig, overrides: kafkaOption });
}
