import { Compression, readParquet, writeParquet, WriterPropertiesBuilder, WriterVersion } from "parquet-wasm";

/**
 * Writes a file again in plain and dictionary pages. silt's reader is quick because it knows only those;
 * the rarer codecs and encodings (brotli, lz4, delta, byte stream split) are left to parquet-wasm.
 */
export function transcode(bytes: Uint8Array): Uint8Array {
  // The synchronous reader is used because a panic in the asynchronous one cannot be caught.
  const table = readParquet(bytes, { batchSize: 1 << 16 });
  const properties = new WriterPropertiesBuilder().setWriterVersion(WriterVersion.V1)
    .setCompression(Compression.SNAPPY).build();
  return writeParquet(table, properties);
}
