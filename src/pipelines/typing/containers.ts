/** Takes apart the arrays, objects and maps on a tape. In a list of tokens, `ABSENT` stands for an empty one. */
import { readText } from "../../formats/tape/read_value.ts";
import { Kind, NO_KEY, type Tape } from "../../formats/tape/tape.ts";

/** Whether a value shows a type, unlike null, a blank cell, `[]`, `{}` and what holds only those. */
export function showsType(tape: Tape, token: number): boolean {
  const kind = tape.kindOf(token);
  if (kind === Kind.Cell) return tape.sourceOf(token).trim() !== "";
  if (kind < Kind.Object) return kind !== Kind.Null;
  return tape.partsOf(token).some((part, at) => (kind !== Kind.Map || at % 2 === 1) && showsType(tape, part));
}

/** The parts of all the containers, end to end, and where those of each start. */
export function gatherParts(tape: Tape, containers: Int32Array): { offsets: Int32Array; parts: Int32Array } {
  const { memory } = tape;
  const { length } = containers;
  const input = memory.claimWith(containers);
  const offsets = memory.extendScratch(4 * (length + 1));
  const count = memory.kernels.countParts(input, length, offsets);
  const parts = memory.extendScratch(4 * count);
  memory.kernels.listParts(input, length, parts);
  return { offsets: memory.copyInts(offsets, length + 1), parts: memory.copyInts(parts, count) };
}

/** The `State` of each token, which is `Stored` if it is of the `usual` kind. It makes the nulls `ABSENT`. */
export function checkContainers(tape: Tape, tokens: Int32Array, usual: Kind): Uint8Array {
  const { memory } = tape;
  const input = memory.claimWith(tokens);
  const states = memory.extendScratch(tokens.length);
  memory.kernels.checkContainers(input, tokens.length, usual, states);
  tokens.set(memory.ints.subarray(input / 4, input / 4 + tokens.length));
  return memory.copyBytes(states, tokens.length);
}

/** The entries of maps and objects. An object's names get tokens of their own, and of a repeated one the last counts. */
export function gatherEntries(
  tape: Tape,
  containers: Int32Array,
): { offsets: Int32Array; keyTokens: Int32Array; valueTokens: Int32Array } {
  const offsets = new Int32Array(containers.length + 1);
  const keys: number[] = [];
  const values: number[] = [];
  containers.forEach((container, at) => {
    const parts = tape.partsOf(container);
    if (tape.kindOf(container) === Kind.Map) parts.forEach((part, index) => (index % 2 ? values : keys).push(part));
    else {
      for (const [name, member] of new Map(parts.map((part) => [tape.keyOf(part).name, part]))) {
        keys.push(tape.addValue(name, NO_KEY));
        values.push(member);
      }
    }
    offsets[at + 1] = keys.length;
  });
  return { offsets, keyTokens: Int32Array.from(keys), valueTokens: Int32Array.from(values) };
}

/** Adds an object that has the map's keys for its names. */
export function mapToObject(tape: Tape, map: number): number {
  const parts = tape.partsOf(map);
  const object = tape.open(Kind.Object);
  for (let at = 0; at < parts.length; at += 2) tape.copy(parts[at + 1], tape.keys.idOfName(readText(tape, parts[at])));
  tape.close(object);
  return object;
}

/** The list that holds the item at `index`. */
export function findList(offsets: Int32Array, index: number): number {
  let low = 0;
  let high = offsets.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (offsets[middle] <= index) low = middle;
    else high = middle;
  }
  return low;
}
