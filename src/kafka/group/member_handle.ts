/** The main thread's side of a group member, which runs in a thread of its own from the first poll on. */
import { extname } from "node:path";
import { Worker } from "node:worker_threads";
import { sleep } from "../../async.ts";
import { SiltError } from "../../errors.ts";
import type { Assignment, MemberCommand, MemberEvent, MemberOptions, OffsetCommit } from "./config.ts";

const LEAVE_TIMEOUT_MS = 6_000;

export class MemberHandle {
  readonly #left = Promise.withResolvers<void>();
  #thread: Worker | undefined;
  /** Aborted by any event from the thread, which cuts a wait short. */
  #wake = new AbortController();
  #failure: unknown;
  #assignment: Assignment | null = null;

  constructor(readonly options: MemberOptions, private readonly warn: (line: string) => void) {}

  /** Null while the member is joining. It throws once the member has failed. */
  pollAssignment(): Assignment | null {
    if (this.#failure) throw this.#failure;
    this.#thread ??= this.#startThread();
    if (this.#wake.signal.aborted) this.#wake = new AbortController();
    return this.#assignment;
  }

  /** Waits until something has happened since the last poll, for `maxMs` at most. */
  awaitEvent(maxMs: number, signal?: AbortSignal): Promise<void> {
    return sleep(maxMs, signal ? AbortSignal.any([signal, this.#wake.signal]) : this.#wake.signal);
  }

  commit(commit: OffsetCommit): void {
    this.#send({ commit });
  }

  async leave(): Promise<void> {
    if (!this.#thread) return;
    this.#send({ leave: true });
    const timer = setTimeout(this.#left.resolve, LEAVE_TIMEOUT_MS);
    await this.#left.promise;
    clearTimeout(timer);
    await this.#thread.terminate();
  }

  #send(command: MemberCommand): void {
    this.#thread?.postMessage(command);
  }

  #startThread(): Worker {
    // The file ends in .js in the packed release, and in .ts in a checkout.
    const url = new URL(`./member_thread${extname(import.meta.url)}`, import.meta.url);
    const end = (cause: unknown) => {
      this.#failure ??= cause;
      this.#left.resolve();
    };
    const ended = () => end(new Error(`the thread of group ${this.options.groupId} has ended`));
    const onEvent = (event: MemberEvent) => {
      if ("assignment" in event) this.#assignment = event.assignment;
      else if ("warning" in event) this.warn(event.warning);
      else if ("failure" in event) this.#failure ??= new SiltError(event.failure.kind, event.failure.message);
      else ended();
      this.#wake.abort();
    };
    return new Worker(url, { workerData: this.options }).on("error", end).on("exit", ended).on("message", onEvent);
  }
}
