// The kernels that work on a tape. `Kernels` in src/formats/tape/kernels.ts describes them to TypeScript.
export { getHeapBase, placeTape } from "./tape";
export { writeCsvRows } from "./csv";
