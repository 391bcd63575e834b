/** What `wasm/index.ts` exports. Each function is explained where it is written. Arrays are passed by address. */
export interface Kernels {
  readonly memory: WebAssembly.Memory;
  getHeapBase(): number;
  placeTape(bytes: number, words: number): void;
  writeCsvRows(job: number, rows: number): number;
}
