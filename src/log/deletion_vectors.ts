/** Where deletion vectors are stored, and the framing of their files. */
import { crc32 } from "node:zlib";
import { viewOf } from "../columnar/byte_pool.ts";
import { isKind, messageOf, SiltError } from "../errors.ts";
import type { Storage } from "../storage/storage.ts";
import type { DeletionVector } from "./actions.ts";
import { fromLogPath } from "./paths.ts";
import { decodeRows, encodeRows } from "./roaring.ts";

const Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#";
const UUID_CHARACTERS = 20;

/** The vector's file, relative to the table at `root`. Null for a vector that is inline. */
export function vectorPath({ storageType, pathOrInlineDv: text }: DeletionVector, root: string): string | null {
  if (storageType === "i") return null;
  if (storageType === "p") return fromLogPath(text, root);
  const folder = text.slice(0, -UUID_CHARACTERS);
  const uuid = fromZ85(text.slice(-UUID_CHARACTERS)).toHex().replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
  return `${folder && `${folder}/`}deletion_vector_${uuid}.bin`;
}

/** The rows that the vector marks as deleted, ascending. */
export async function readVector(storage: Storage, vector: DeletionVector): Promise<Int32Array> {
  const path = vectorPath(vector, storage.location);
  const { sizeInBytes: size, cardinality } = vector;
  try {
    if (path === null) return decodeRows(fromZ85(vector.pathOrInlineDv).subarray(0, size), cardinality);
    const start = vector.offset ?? 1;
    const framed = await storage.read(path, { start, end: start + size + 8 });
    const payload = framed.subarray(4, -4);
    if (payload.length !== size || viewOf(framed).getUint32(size + 4) !== crc32(payload)) {
      throw new RangeError("it fails its checksum");
    }
    return decodeRows(payload, cardinality);
  } catch (error) {
    // Any other failure of the storage says nothing about the vector.
    if (!(error instanceof RangeError) && !isKind(error, "not-found")) throw error;
    const name = path === null ? `inline in the log of ${storage.location}` : `${storage.location}/${path}`;
    const cause = error instanceof SiltError ? "it is missing" : messageOf(error);
    throw new SiltError("damaged", `cannot read the deletion vector ${name}: ${cause}`);
  }
}

/** One file that holds a vector for each list of rows, so that a merge syncs one file however many it marks. */
export function encodeVectors(
  rowLists: readonly Int32Array[],
): { path: string; bytes: Uint8Array; vectors: DeletionVector[] } {
  const pathOrInlineDv = toZ85(Uint8Array.fromHex(crypto.randomUUID().replaceAll("-", "")));
  const payloads = rowLists.map(encodeRows);
  const bytes = new Uint8Array(payloads.reduce((sum, payload) => sum + payload.length + 8, 1));
  const view = viewOf(bytes);
  bytes[0] = 1;
  let at = 1;
  const vectors = payloads.map((payload, index): DeletionVector => {
    const offset = at;
    view.setUint32(at, payload.length);
    bytes.set(payload, at + 4);
    view.setUint32(at + 4 + payload.length, crc32(payload));
    at += payload.length + 8;
    return {
      storageType: "u",
      pathOrInlineDv,
      offset,
      sizeInBytes: payload.length,
      cardinality: rowLists[index].length,
    };
  });
  return { path: vectorPath(vectors[0], "")!, bytes, vectors };
}

function toZ85(bytes: Uint8Array): string {
  let text = "";
  for (let at = 0; at < bytes.length; at += 4) {
    const value = viewOf(bytes).getUint32(at);
    for (let place = 4; place >= 0; place--) text += Z85[Math.floor(value / 85 ** place) % 85];
  }
  return text;
}

function fromZ85(text: string): Uint8Array {
  const bytes = new Uint8Array(Math.floor(text.length / 5) * 4);
  const view = viewOf(bytes);
  for (let group = 0; group * 4 < bytes.length; group++) {
    let value = 0;
    for (const char of text.slice(group * 5, group * 5 + 5)) value = value * 85 + Z85.indexOf(char);
    view.setUint32(group * 4, value);
  }
  return bytes;
}
