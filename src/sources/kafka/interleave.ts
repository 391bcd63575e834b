import { MessageList } from "../../kafka/protocol/message_list.ts";
import type { Lane } from "./fetch_buffer.ts";

const MAX_BATCH_BYTES = 64 * 2 ** 20;
// Counted for each message beside its bytes, so that empty messages fill a batch too.
const MESSAGE_OVERHEAD_BYTES = 64;

interface Entry {
  readonly lane: Lane;
  /** Settles equal timestamps, the same way wherever the batches are cut. */
  readonly rank: number;
  timestampMs: number;
}

/** Collects one batch from several lanes: always the oldest of their next messages. */
export class Merge {
  readonly messages = new MessageList();
  readonly #lanes: readonly Lane[];
  readonly #maxMessages: number;
  #bytes = 0;

  constructor(lanes: readonly Lane[], maxMessages: number) {
    this.#lanes = lanes;
    this.#maxMessages = maxMessages;
  }

  /**
   * Takes messages while it is certain which is the oldest. Returns true if it stopped for a starved lane, whose
   * unfetched messages may be older than all others; false if the batch is full, complete or up against a gap.
   */
  advance(): boolean {
    const heap: Entry[] = [];
    for (const [rank, lane] of this.#lanes.entries()) {
      const head = lane.peek();
      if (head !== undefined) heap.push({ lane, rank, timestampMs: head.timestampMs ?? -1 });
    }
    if (this.#lanes.some((lane) => lane.gap)) return false;
    if (this.#lanes.some((lane) => lane.starved)) return true;
    heap.sort(compare); // A sorted array is a heap.

    const { messages } = this;
    while (heap.length > 0 && messages.length < this.#maxMessages) {
      const top = heap[0];
      const { lane } = top;
      const bytes = this.#bytes + lane.headBytes + MESSAGE_OVERHEAD_BYTES;
      if (bytes > MAX_BATCH_BYTES && messages.length > 0) return false;
      this.#bytes = bytes;
      messages.add(lane.take());
      const head = lane.peek();
      if (head !== undefined) {
        top.timestampMs = head.timestampMs ?? -1;
      } else if (lane.gap) {
        return false;
      } else if (lane.starved) {
        return messages.length < this.#maxMessages && bytes < MAX_BATCH_BYTES;
      } else {
        heap[0] = heap[heap.length - 1];
        heap.pop();
      }
      siftDown(heap);
    }
    return false;
  }
}

function compare(a: Entry, b: Entry): number {
  return a.timestampMs - b.timestampMs || a.rank - b.rank;
}

function siftDown(heap: Entry[]): void {
  for (let parent = 0, child = 1; child < heap.length; parent = child, child = 2 * parent + 1) {
    if (child + 1 < heap.length && compare(heap[child + 1], heap[child]) < 0) child++;
    const entry = heap[parent];
    if (compare(entry, heap[child]) < 0) return;
    heap[parent] = heap[child];
    heap[child] = entry;
  }
}
