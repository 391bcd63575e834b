import { isUtf8 } from "node:buffer";
import { SiltError } from "../../errors.ts";
import { transcoding } from "../encoding.ts";
import { MAX_RECORD_BYTES } from "../limits.ts";
import type { Division, TapeFormat, TapeSink } from "../tape/format.ts";
import type { Tape } from "../tape/tape.ts";
import { JsonDecoder } from "./decoder.ts";
import { Byte, skipSpace } from "./scan.ts";
import { INVALID, JsonTokenizer } from "./tokenizer.ts";

export interface JsonOptions {
  /** For a document that is not UTF-8 and does not say what it is. */
  readonly encoding?: string;
  /** For a format that knows a quicker way through its own records. */
  readonly createTokenizer?: (tape: Tape) => JsonTokenizer;
}

export type JsonFormat =
  & Required<Pick<TapeFormat, "open" | "decode" | "divide" | "openPiece">>
  & Pick<TapeFormat, "tokenizeMessages">;

/** JSON objects: one to a line, side by side, laid out over several lines, or in an array. */
export function jsonFormat(options: JsonOptions = {}): JsonFormat {
  const { encoding, createTokenizer = (tape) => new JsonTokenizer(tape) } = options;
  // Documents share a tokenizer, and so the names that it has learnt.
  const tokenizers = new WeakMap<Tape, JsonTokenizer>();
  const tokenizerFor = ({ tape }: TapeSink) => {
    return tokenizers.get(tape) ?? tokenizers.set(tape, createTokenizer(tape)).get(tape)!;
  };
  const open = (sink: TapeSink) => transcoding(new JsonDecoder(sink, tokenizerFor(sink)), { fallback: encoding });

  return {
    open,
    decode(bytes, sink) {
      if (takeSoleObject(bytes, sink, tokenizerFor(sink))) return;
      if (skipSpace(bytes, 0) === bytes.length) throw new SiltError("input", "the message is empty");
      // It may be several objects. If it is broken, the decoder says where.
      const decoder = open(sink);
      decoder.write(bytes);
      decoder.end();
    },
    // A tokenizer of the format's own must see each message.
    tokenizeMessages: options.createTokenizer
      ? undefined
      : (entries, sink) => takeMessages(entries, tokenizerFor(sink)),
    divide: (head) => encoding === undefined && head[0] === Byte.OpenObject && head[1] !== 0 ? BY_LINES : undefined,
    openPiece: (sink, piece) => new JsonDecoder(sink, tokenizerFor(sink), piece),
  };
}

/** Most messages are one object, and need no decoder. */
function takeSoleObject(bytes: Uint8Array, sink: TapeSink, tokenizer: JsonTokenizer): boolean {
  if (bytes[0] !== Byte.OpenObject || bytes.length > MAX_RECORD_BYTES) return false;
  const { tape } = sink;
  const token = tape.length;
  const start = tape.load(bytes);
  const end = tokenizer.tokenize(start);
  const isWhole = end !== INVALID && skipSpace(bytes, end - start) === bytes.length;
  if (!isWhole || !(tape.isAscii(start, end) || isUtf8(bytes))) {
    tape.length = token;
    return false;
  }
  sink.row(token, start, start + bytes.length);
  return true;
}

function takeMessages(entries: Uint8Array, tokenizer: JsonTokenizer): Int32Array {
  const { tape } = tokenizer;
  const token = tape.length;
  const start = tape.load(entries);
  const rows = tokenizer.tokenizeMessages(start, start + entries.length);
  const end = rows.at(-1) ?? start;
  const isValid = isUtf8(tape.bytes.subarray(start, end));
  tape.sizeBytes = isValid ? end : start;
  if (!isValid) tape.length = token;
  return isValid ? rows : new Int32Array(0);
}

/** Within valid JSON, one object cannot end where the next line opens another. */
const BY_LINES: Division = {
  layout: null,
  findCut(bytes) {
    for (let at = bytes.length - 1; at > 2; at--) {
      if (bytes[at] !== Byte.OpenObject || bytes[at - 1] !== Byte.Newline) continue;
      if (bytes[bytes[at - 2] === Byte.Return ? at - 3 : at - 2] === Byte.CloseObject) return at;
    }
    return 0;
  },
};
