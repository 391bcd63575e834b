/** The kinds of source. */
import { deltaSourceType } from "./delta/source_type.ts";
import { folderSourceType } from "./folder/source_type.ts";
import { kafkaSourceType } from "./kafka/source_type.ts";
import type { SourceType } from "./source_type.ts";

/** The first that matches is used. Any text can be a path, so the folder comes last. */
export const SOURCE_TYPES: readonly SourceType[] = [kafkaSourceType, deltaSourceType, folderSourceType];

export function sourceTypeOf(from: string): SourceType {
  return SOURCE_TYPES.find((type) => type.matches(from))!;
}

/** Undefined if the name is not that of a position. */
export function sourceTypeOfPosition(name: string): SourceType | undefined {
  return SOURCE_TYPES.find(({ kind }) => name.startsWith(`${kind}:`));
}
