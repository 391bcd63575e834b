import { Buffer } from "node:buffer";

/**
 * The bytes that a decoder has been given and has not used. An unfinished record is looked at again only when the
 * backlog has doubled, so a long one costs linear time however small its chunks are.
 */
export class Backlog {
  #chunks: Uint8Array[] = [];
  #sizeBytes = 0;
  #wantedBytes: number;

  /** `limitBytes` is a size past which the decoder always gets to look, so that it can refuse. */
  constructor(private readonly limitBytes: number, firstBytes = 0) {
    this.#wantedBytes = firstBytes;
  }

  get isEmpty(): boolean {
    return this.#sizeBytes === 0;
  }

  /** Says whether it is time to `take`. */
  add(chunk: Uint8Array): boolean {
    if (chunk.length > 0) this.#chunks.push(chunk);
    this.#sizeBytes += chunk.length;
    return this.#sizeBytes >= this.#wantedBytes;
  }

  take(): Uint8Array {
    const all = this.#chunks.length === 1 ? this.#chunks[0] : Buffer.concat(this.#chunks);
    this.#chunks = [];
    this.#sizeBytes = 0;
    return new Uint8Array(all.buffer, all.byteOffset, all.length);
  }

  /** Puts back the end of what was taken. */
  keep(rest: Uint8Array): void {
    this.#wantedBytes = Math.min(2 * rest.length, this.limitBytes + 1);
    this.add(rest);
  }
}
