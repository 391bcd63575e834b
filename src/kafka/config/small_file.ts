import { Buffer } from "node:buffer";
import { messageOf, SiltError } from "../../errors.ts";

const MAX_BYTES = 4 * 2 ** 20;

/** Reads a file of settings or certificates, which may be a pipe. `what` names it in an error. */
export async function readSmallFile(path: string, what: string): Promise<Buffer> {
  // A key that was given in place of its path must not reach the terminal.
  const shown = path.includes("-----") || path.length > 1024 ? "the path given" : JSON.stringify(path);
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  try {
    for await (const chunk of (await Deno.open(path)).readable) {
      bytes += chunk.length;
      if (bytes > MAX_BYTES) throw new Error(`it is larger than ${MAX_BYTES / 2 ** 20} MiB`);
      chunks.push(chunk);
    }
  } catch (error) {
    const cause = error instanceof Deno.errors.NotFound
      ? "there is no such file"
      : messageOf(error).replace(/( \(os error|: open '|\n).*/s, "");
    throw new SiltError("usage", `cannot read ${what} from ${shown}: ${cause}`);
  }
  return Buffer.concat(chunks);
}
