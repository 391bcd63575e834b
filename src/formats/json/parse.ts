/** JSON that comes as text within other input, such as a CSV cell or a message's key. */
import { ABSENT, type Tape } from "../tape/tape.ts";
import { skipSpace } from "./scan.ts";
import { INVALID, JsonTokenizer } from "./tokenizer.ts";

const encoder = new TextEncoder();
const tokenizers = new WeakMap<Tape, JsonTokenizer>();

/** Adds the value to the tape and returns its token, or `ABSENT` if the text is not one JSON value. */
export function addJsonText(tape: Tape, text: string): number {
  const tokenizer = tokenizers.get(tape) ?? tokenizers.set(tape, new JsonTokenizer(tape)).get(tape)!;
  const bytes = encoder.encode(text);
  const token = tape.length;
  const start = tape.load(bytes);
  const end = tokenizer.tokenize(start);
  return end !== INVALID && skipSpace(bytes, end - start) === bytes.length ? token : ABSENT;
}
