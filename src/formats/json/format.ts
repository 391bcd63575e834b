import { SiltError } from "../../errors.ts";
import { transcoding, utf8Text } from "../encoding.ts";
import type { RawRecord, RecordSink } from "../format.ts";
import type { StructFormat } from "../struct_format.ts";
import { JsonDecoder, MAX_UNSCANNED_BYTES } from "./decoder.ts";
import { jsonParser, type ParseOptions } from "./parse.ts";
import { OPEN_OBJECT, skipSpace } from "./scan.ts";

type Struct = Record<string, unknown>;

export interface JsonOptions extends ParseOptions {
  /** For a document that is not UTF-8 and does not say what it is. */
  readonly encoding?: string;
}

/** JSON objects: one to a line, side by side, laid out over several lines, or in an array. */
export function jsonFormat(options: JsonOptions = {}): StructFormat {
  const parse = jsonParser(options);
  const open = (sink: RecordSink<Struct>) => transcoding(new JsonDecoder(sink, parse), { fallback: options.encoding });
  let message: Uint8Array = new Uint8Array(0);
  const raw: RawRecord = () => new Uint8Array(message);

  const soleObject = (bytes: Uint8Array): Struct | undefined => {
    const text = bytes[0] === OPEN_OBJECT && bytes.length <= MAX_UNSCANNED_BYTES ? utf8Text(bytes) : null;
    try {
      return text === null ? undefined : parse(text) as Struct;
    } catch {
      // It may be several objects. If it is broken, the decoder says where.
      return undefined;
    }
  };

  return {
    open,
    decode(bytes, sink) {
      const value = soleObject(bytes);
      if (value !== undefined) {
        message = bytes;
        return sink.record(value, raw);
      }
      if (skipSpace(bytes, 0) === bytes.length) throw new SiltError("input", "the message is empty");
      const decoder = open(sink);
      decoder.write(bytes);
      decoder.end();
    },
  };
}
