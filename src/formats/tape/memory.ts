/**
 * The WebAssembly instance that holds one tape, and the layout of its memory. The kernels' source is in `wasm/`.
 *
 * - A region is a lasting part of the memory, such as the tape's bytes. Regions lie end to end, so when one grows,
 *   those after it move.
 * - The scratch space follows them, and holds the input and output of one call of a kernel. Results are copied out.
 *
 * Growing the memory detaches every view of it, so a caller reads views and addresses again after anything that may.
 */
import type { Kernels } from "./kernels.ts";
import { MODULE_BASE64 } from "./module.ts";

export interface Region {
  address: number;
  sizeBytes: number;
}

/** Decides a case that a kernel does not. Each kernel says what its questions mean. */
export type Answer = (question: number, a: number, b: number) => number;

const PAGE_BYTES = 1 << 16;
/** Kernels read and write a whole vector at a time, and so up to this far past the end of their data. */
const VECTOR_BYTES = 16;

let compiled: WebAssembly.Module | undefined;

export class KernelMemory {
  readonly kernels: Kernels;
  /** Views of the whole memory. */
  bytes: Uint8Array;
  ints: Int32Array;
  /** Set by the caller of a kernel that asks questions. */
  answer: Answer | undefined;
  readonly #regions: Region[] = [];
  #scratchStart: number;
  #scratchEnd = 0;

  /** `onMove` is called whenever views and addresses have become stale. */
  constructor(private readonly onMove: () => void) {
    compiled ??= new WebAssembly.Module(Uint8Array.fromBase64(MODULE_BASE64));
    const ask: Answer = (question, a, b) => this.answer!(question, a, b);
    this.kernels = new WebAssembly.Instance(compiled, { host: { ask } }).exports as unknown as Kernels;
    this.bytes = new Uint8Array(this.kernels.memory.buffer);
    this.ints = new Int32Array(this.kernels.memory.buffer);
    this.#scratchStart = align(this.kernels.getHeapBase());
  }

  /** It starts empty. */
  addRegion(): Region {
    const region = { address: this.#scratchStart, sizeBytes: 0 };
    this.#regions.push(region);
    return region;
  }

  /** Makes a region at least this large. It keeps its content, and what is added holds anything. */
  growRegion(region: Region, sizeBytes: number): void {
    if (sizeBytes <= region.sizeBytes) return;
    const added = align(Math.max(sizeBytes, 2 * region.sizeBytes)) - region.sizeBytes;
    const end = region.address + region.sizeBytes;
    this.#reach(this.#scratchStart + added);
    this.bytes.copyWithin(end + added, end, this.#scratchStart);
    for (const later of this.#regions.slice(this.#regions.indexOf(region) + 1)) later.address += added;
    region.sizeBytes += added;
    this.#scratchStart += added;
    this.onMove();
  }

  /** Forgets what the scratch space held, and returns the address of its first `sizeBytes`, which hold anything. */
  claimScratch(sizeBytes: number): number {
    this.#scratchEnd = this.#scratchStart;
    return this.extendScratch(sizeBytes);
  }

  /** The address of more scratch space. What was claimed before stays where it is. */
  extendScratch(sizeBytes: number): number {
    const address = this.#scratchEnd;
    this.#scratchEnd += align(sizeBytes);
    if (this.#reach(this.#scratchEnd)) this.onMove();
    return address;
  }

  /** Likewise, filled with zeros. */
  extendWithZeros(sizeBytes: number): number {
    const address = this.extendScratch(sizeBytes);
    this.bytes.fill(0, address, address + sizeBytes);
    return address;
  }

  /** Claims the scratch space anew, for a copy of `ints`. */
  claimWith(ints: Int32Array): number {
    const address = this.claimScratch(ints.byteLength);
    this.ints.set(ints, address / 4);
    return address;
  }

  copyInts(address: number, count: number): Int32Array {
    return this.ints.slice(address / 4, address / 4 + count);
  }

  copyBytes(address: number, count: number): Uint8Array {
    return this.bytes.slice(address, address + count);
  }

  /** Whether the memory had to grow. It does so by a good margin, since pages cost nothing until they are used. */
  #reach(end: number): boolean {
    const missing = end + VECTOR_BYTES - this.bytes.length;
    if (missing <= 0) return false;
    const { memory } = this.kernels;
    memory.grow(Math.ceil(Math.max(missing, this.bytes.length / 4) / PAGE_BYTES));
    this.bytes = new Uint8Array(memory.buffer);
    this.ints = new Int32Array(memory.buffer);
    return true;
  }
}

function align(sizeBytes: number): number {
  return Math.ceil(sizeBytes / VECTOR_BYTES) * VECTOR_BYTES;
}
