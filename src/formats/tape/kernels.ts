/** What `wasm/index.ts` exports. Each function is explained where it is written. Arrays are passed by address. */
export interface Kernels {
  readonly memory: WebAssembly.Memory;
  getHeapBase(): number;
  placeTape(bytes: number, words: number): void;
  isAscii(start: number, end: number): number;
  hasBytesAt(start: number, expected: number, sizeBytes: number): number;
  writeCsvRows(job: number, rows: number): number;
  findNotationRow(rows: number, stride: number, row: number, count: number, offsets: number, columns: number): number;
  findTellingCsvRow(token: number, count: number, width: number, settled: number): number;
  findLastByte(byte: number, end: number): number;

  prepareJson(maxNesting: number, maxParts: number): number;
  clearNames(table: number, sizeBytes: number): void;
  tokenizeJson(start: number, token: number, capacity: number, names: number): number;
  readonly tokenizeJsonLines: TokenizeRun;
  readonly tokenizeJsonMessages: TokenizeRun;

  observeRecords(records: number, count: number, root: number, bindings: number, largeWords: number): void;
  observeValue(node: number, token: number): void;

  checkContainers(tokens: number, count: number, usual: number, states: number): void;
  dealMembers(objects: number, count: number, columns: number): void;
  countParts(containers: number, count: number, offsets: number): number;
  listParts(containers: number, count: number, parts: number): void;

  readFixed(
    reader: number,
    tokens: number,
    count: number,
    values: number,
    states: number,
    cutsNanos: boolean,
    epochMicros: number,
  ): void;
  measureStrings(tokens: number, count: number): number;
  readStrings(
    tokens: number,
    count: number,
    indices: number,
    states: number,
    offsets: number,
    data: number,
    capacity: number,
  ): number;
}

export type TokenizeRun = (
  start: number,
  end: number,
  token: number,
  capacity: number,
  names: number,
  found: number,
  maxCount: number,
) => number;
