/** An address in the encoder's memory. */
export type Address = number;

/** What `wasm/parquet/index.ts` exports. Each function is explained where it is written. */
export interface EncoderKernels {
  readonly memory: WebAssembly.Memory;
  getHeapBase(): Address;

  countUp(to: Address, count: number, step: number): void;
  enterOptional(
    rows: Address,
    levels: Address,
    entries: number,
    liveLevel: number,
    valid: Address,
    kept: Address,
  ): number;
  enterLists(
    rows: Address,
    definitions: Address,
    repetitions: Address,
    entries: number,
    liveLevel: number,
    offsets: Address,
    depth: number,
    itemRows: Address,
    itemDefinitions: Address,
    itemRepetitions: Address,
  ): number;
  gather(values: Address, valueBytes: number, rows: Address, count: number, to: Address): void;
  scatter(values: Address, rows: Address, count: number, to: Address): void;

  countLevel(levels: Address, count: number, level: number): number;
  encodeLevels(levels: Address, count: number, width: number, to: Address): Address;
  encodeIndices(indices: Address, count: number, width: number, to: Address): Address;

  listUsedEntries(indices: Address, count: number, size: number, flags: Address, list: Address): number;
  sumEntrySizes(list: Address, count: number, offsets: Address): number;
  sampleEntries(list: Address, count: number, step: number, sample: Address): number;
  numberEntries(list: Address, count: number, groupOf: Address): void;
  copyEntries(list: Address, count: number, data: Address, offsets: Address, toData: Address, toOffsets: Address): void;
  groupEntries(
    list: Address,
    count: number,
    data: Address,
    offsets: Address,
    table: Address,
    maxSlots: number,
    starts: Address,
    firsts: Address,
    groupOf: Address,
  ): number;

  findIntegerExtremes(values: Address, count: number, valueBytes: number, found: Address): void;
  findFloatExtremes(values: Address, count: number, valueBytes: number, found: Address): void;
  findByteExtremes(data: Address, offsets: Address, count: number, found: Address): void;

  subtractFromEach(values: Address, count: number, valueBytes: number, least: number, to: Address): void;
  findRunStarts(values: Address, count: number, valueBytes: number, limit: number, starts: Address): number;
  expandRuns(starts: Address, runs: number, groupOf: Address, count: number): void;

  writeLongBlocks(values: Address, count: number, to: Address): Address;
}
