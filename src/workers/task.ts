/** Work that can run on this thread or in a worker, and the messages that carry it. */
import { buffersOf, listArrays } from "../buffers.ts";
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

/** The credit that sending a step takes, given the arrays in it: one, or more for a large one. */
export function costOf(arrays: readonly ArrayBufferView[]): number {
  return Math.max(1, Math.round(arrays.reduce((sum, { byteLength }) => sum + byteLength, 0) / BYTES_PER_CREDIT));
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

/** `arrays` are those in the message, if the caller has listed them already. */
export function post<T>(
  port: { postMessage(value: unknown, transfer: ArrayBuffer[]): void },
  message: Numbered<T>,
  arrays: readonly ArrayBufferView[] = listArrays(message),
): void {
  port.postMessage(new Map([[0, message]]), [...buffersOf(arrays)]);
}
