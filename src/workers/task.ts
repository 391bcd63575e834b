/** Work that can run on this thread or in a worker, and the messages that carry it. */
import { type ErrorKind, messageOf, SiltError } from "../errors.ts";

/**
 * An exported constant of `module`, so that a worker can import it. Its input and what it yields must be plain data,
 * and are given away: their large buffers are transferred, and the sender cannot use them again.
 */
export interface Task<Input, Output> {
  readonly module: string;
  readonly name: string;
  run(input: Input, open: OpenStream): AsyncIterable<Output> | Iterable<Output>;
  /** The part of the input that nothing refers to once the run has ended. It is then freed. */
  spent?(input: Input): unknown;
}

/** A part of a stream, from `start` up to `end`. It comes as one chunk. */
export interface StreamRange {
  readonly start: number;
  readonly end: number;
}

/** Reads the caller's stream with this number, for input that is too large to send at once. One read at a time. */
export type OpenStream = (stream: number, range?: StreamRange) => AsyncIterable<Uint8Array>;

/** One step of an iterator, or its failure. */
export type Step =
  | { readonly done: boolean; readonly value?: unknown }
  | { readonly failure: { readonly kind?: ErrorKind; readonly message: string; readonly stack?: string } };

/** Where a worker finds a task, and what to call it with. */
export interface TaskCall {
  readonly module: string;
  readonly name: string;
  readonly input: unknown;
  /** See pool.ts. */
  readonly isBrief?: boolean;
}

/** To a worker. `credit` is how much more of the run it may send: see `costOf`. `chunk` is the answer to a `pull`. */
export type Request =
  | { readonly credit: number; readonly start?: TaskCall; readonly stop?: true }
  | { readonly chunk: Step };

/** From a worker: the run's next step, or a demand for the next chunk of the stream with this number. */
export type Reply = { readonly output: Step; readonly cost: number } | {
  readonly pull: number;
  readonly range?: StreamRange;
};

/** A thread may have several runs under way, so each message says which it belongs to. */
export type Numbered<T> = T & { readonly run: number };

export async function stepOf(next: () => Promise<IteratorResult<unknown>>): Promise<Step> {
  try {
    const { done = false, value } = await next();
    return { done, value };
  } catch (error) {
    const kind = error instanceof SiltError ? error.kind : undefined;
    return { failure: { kind, message: messageOf(error), stack: error instanceof Error ? error.stack : undefined } };
  }
}

const BYTES_PER_CREDIT = 2 << 20;

/** The credit that sending a step takes: one, or more for a large one. */
export function costOf(step: Step): number {
  return Math.max(1, Math.round(sizeOf(step) / BYTES_PER_CREDIT));
}

function sizeOf(value: unknown): number {
  if (ArrayBuffer.isView(value)) return value.byteLength;
  if (typeof value !== "object" || value === null) return 0;
  return Object.values(value).reduce((sum: number, inner) => sum + sizeOf(inner), 0);
}

export function isLastStep(step: Step): boolean {
  return "failure" in step || step.done;
}

/** Throws the failure that a step carries. */
export function resultOf<T>(step: Step): IteratorResult<T> {
  if (!("failure" in step)) return step as IteratorResult<T>;
  const { kind, message, stack } = step.failure;
  throw Object.assign(kind ? new SiltError(kind, message) : new Error(message), { stack });
}

/**
 * A message travels as the only entry of a Map, for speed.
 * Deno's `node:worker_threads` looks for ports in every element of a message's typed arrays, at 0.2 s a megabyte.
 * It does not look inside a Map.
 */
export type Envelope<T> = ReadonlyMap<0, Numbered<T>>;

export function post<T>(
  port: { postMessage(value: unknown, transfer: ArrayBuffer[]): void },
  message: Numbered<T>,
): void {
  port.postMessage(new Map([[0, message]]), [...buffersIn(message)]);
}

/** Smaller buffers are quicker to copy, and may be slices of a pool that others still use. */
const MIN_TRANSFER_BYTES = 65 << 10;

/**
 * Frees the large buffers in `value` at once, but for those that are `kept`. The collector would take a long while, in
 * which each new buffer would come from the system at a page fault for every 4 kB.
 */
export function freeBuffers(value: unknown, kept?: ReadonlySet<ArrayBuffer>): void {
  for (const buffer of buffersIn(value)) if (!kept?.has(buffer)) buffer.transfer(0);
}

export function buffersIn(value: unknown, found = new Set<ArrayBuffer>()): Set<ArrayBuffer> {
  if (ArrayBuffer.isView(value)) {
    if (value.buffer.byteLength >= MIN_TRANSFER_BYTES) found.add(value.buffer as ArrayBuffer);
  } else if (typeof value === "object" && value !== null) {
    for (const inner of Object.values(value)) buffersIn(inner, found);
  }
  return found;
}
