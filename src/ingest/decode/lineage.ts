/** The lineage columns of a batch's messages. This runs on the main thread for every message. */
import { isAscii, isUtf8 } from "node:buffer";
import { batchOf } from "../../columnar/builder.ts";
import {
  type Dictionary,
  DictionaryBuilder,
  dictionarySize,
  entryBytes,
  LENGTH_BYTES,
  viewOf,
} from "../../columnar/dictionary.ts";
import { type Batch, type BytesColumn, type Column, toValidity } from "../../columnar/column.ts";
import { writeInteger, writeSafeLong } from "../../columnar/scalars.ts";
import { MessageList } from "../../kafka/protocol/message_list.ts";
import type { FileMessage } from "../../sources/source.ts";
import { LINEAGE_FIELDS } from "../../table/lineage.ts";

/** A key that is not UTF-8 is kept in `_key` as this and its base64. */
const BINARY_KEY = "base64:";

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** A row for each message from `start` up to `end`. */
export function lineageOf(messages: MessageList | readonly FileMessage[], start = 0, end = messages.length): Batch {
  if (!(messages instanceof MessageList)) {
    return batchOf(LINEAGE_FIELDS, messages.slice(start, end).map(({ source }) => ({ _source: source })));
  }
  const columns: Column[] = [
    sourceColumn(messages.sources.slice(start, end)),
    { shape: "fixed", length: end - start, valid: null, stride: 1, words: messages.partitions.slice(start, end) },
    longColumn(messages.offsets.subarray(start, end), 1),
    keysAsText(messages.keys.column(start, end)),
    longColumn(messages.timestampsMs.subarray(start, end), 1000),
  ];
  return { fields: LINEAGE_FIELDS, columns, length: end - start };
}

function sourceColumn(topics: readonly string[]): Column {
  const { length } = topics;
  const indices = new Int32Array(length);
  const dictionary = new DictionaryBuilder();
  const known = new Map<string, number>();
  topics.forEach((topic, row) => {
    if (!known.has(topic)) known.set(topic, dictionary.addText(topic));
    indices[row] = known.get(topic)!;
  });
  return { shape: "bytes", length, valid: null, indices, dictionary: dictionary.finish() };
}

/** Each number times `factor`, and null for NaN. */
function longColumn(numbers: Float64Array, factor: number): Column {
  const { length } = numbers;
  const words = new Int32Array(2 * length);
  const valid = new Uint8Array(length).fill(1);
  for (let row = 0; row < length; row++) {
    const value = numbers[row] * factor;
    if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) writeSafeLong(words, row, value);
    else if (Number.isNaN(value)) valid[row] = 0;
    else writeInteger(words, 2 * row, 2, clampToLong(BigInt(numbers[row]) * BigInt(factor)));
  }
  return { shape: "fixed", length, valid: toValidity(valid), stride: 2, words };
}

/** A producer that stamps nanoseconds gives a time that no timestamp can hold. */
function clampToLong(value: bigint): bigint {
  const limit = 2n ** 63n - 1n;
  return value > limit ? limit : value < -limit ? -limit : value;
}

function keysAsText(keys: BytesColumn): BytesColumn {
  if (isAllText(keys.dictionary)) return keys;
  const texts = new DictionaryBuilder(keys.dictionary.data.length);
  for (let code = 0; code < dictionarySize(keys.dictionary); code++) {
    texts.addText(keyText(entryBytes(keys.dictionary, code)));
  }
  return { ...keys, dictionary: texts.finish() };
}

/** One look at the whole dictionary, with its lengths set to zero meanwhile, since they need not be text. */
function isAllText({ data, offsets }: Dictionary): boolean {
  if (isAscii(data)) return true;
  const view = viewOf(data);
  const count = offsets.length - 1;
  for (let code = 0; code < count; code++) view.setInt32(offsets[code], 0);
  const isText = isUtf8(data);
  for (let code = 0; code < count; code++) {
    view.setInt32(offsets[code], offsets[code + 1] - offsets[code] - LENGTH_BYTES, true);
  }
  return isText;
}

function keyText(key: Uint8Array): string {
  // Asking first is far quicker than a decoder that throws.
  return isUtf8(key) ? decoder.decode(key) : BINARY_KEY + key.toBase64();
}

/** The bytes of a message's key, from its `_key`. */
export function keyBytes(text: string): Uint8Array {
  const encoded = /^base64:((?:[\w+/]{4})*(?:[\w+/]{2}==|[\w+/]{3}=)?)$/.exec(text)?.[1];
  return encoded && !encoded.includes("_") ? Uint8Array.fromBase64(encoded) : new TextEncoder().encode(text);
}
