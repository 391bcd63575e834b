/** How much work input is to decode, judged from names and sizes alone. */

/** About how much input is one unit of work. */
export const SPLIT_BYTES = 4 << 20;
/** A file of this size has a split to itself, which may then be cut into pieces. */
export const LARGE_FILE_BYTES = 2 * SPLIT_BYTES;
/** About how much larger a landing file is once it is decompressed. */
const EXPANSION = 6;
const COMPRESSED_NAME = /\.(gz|zstd?|zip|parquet|avro)$/i;

export interface SizedFile {
  readonly name: string;
  readonly sizeBytes: number;
}

export function looksCompressed({ name }: SizedFile): boolean {
  return COMPRESSED_NAME.test(name);
}

/** About how many bytes there are to parse in a file. */
export function estimateWorkBytes(file: SizedFile): number {
  return file.sizeBytes * (looksCompressed(file) ? EXPANSION : 1);
}
