// The kernels that encode Parquet. `EncoderKernels` in src/columnar/parquet/encoder_kernels.ts describes them to
// TypeScript. Arrays are passed by address, and each may be read and written up to a vector past its end.
export { getHeapBase } from "../tape";
export { countUp, enterLists, enterOptional, gather, scatter } from "./shred";
export { countLevel, encodeIndices, encodeLevels } from "./hybrid";
export { copyEntries, listUsedEntries, numberEntries, sampleEntries, sumEntrySizes } from "./entries";
export { groupEntries } from "./distinct";
export { findByteExtremes, findFloatExtremes, findIntegerExtremes } from "./extremes";
export { expandRuns, findRunStarts, subtractFromEach } from "./runs";
export { writeLongBlocks } from "./zstd_longs";
