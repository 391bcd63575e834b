/** Deals the members of objects on a tape out to the fields of a struct. The loop is in `wasm/containers.ts`. */
import type { Field } from "../../columnar/schema.ts";
import { ABSENT, Kind, type Tape } from "../../formats/tape/tape.ts";
import { DealQuestion } from "./kernel_terms.ts";
import { fieldFinder } from "./names.ts";

export interface Dealt {
  /** For each field, its token in each object, or undefined if no object has it. */
  readonly members: readonly (Int32Array | undefined)[];
  /** The indexes of the fields whose keys state a type. */
  readonly stated: ReadonlySet<number>;
  /** Three numbers for each member that found no place: its object's index, its token, and the token in its way. */
  readonly strays: readonly number[];
}

/** In place of the index of a field, or the address of its column. */
const NO_FIELD = -1;

/** `objects` are tokens, or `ABSENT`. */
export function dealMembers(
  tape: Tape,
  objects: Int32Array,
  { fields, isNested }: { fields: readonly Field[]; isNested: boolean },
): Dealt {
  const { memory } = tape;
  const find = fieldFinder(fields, isNested);
  const indexes = new Map<Field | undefined, number>(fields.map((each, index) => [each, index]));
  const columns = new Array<number | undefined>(fields.length).fill(undefined);
  const stated = new Set<number>();
  const strays: number[] = [];
  const input = memory.claimWith(objects);
  const columnsByKey = memory.extendWithZeros(4 * tape.keys.all.length);

  const findColumn = (member: number) => {
    const { name, type, isHint } = tape.keyOf(member);
    const index = indexes.get(find(name)) ?? NO_FIELD;
    if (type && !isHint) stated.add(index);
    if (index === NO_FIELD) return NO_FIELD;
    columns[index] ??= memory.extendWithZeros(objects.byteLength);
    return columns[index];
  };
  const placeStray = (object: number, member: number, column: number) => {
    const earlier = column === NO_FIELD ? ABSENT : memory.ints[column / 4 + object];
    if (column !== NO_FIELD && replaces(tape, member, earlier)) memory.ints[column / 4 + object] = member;
    else if (tape.kindOf(member) !== Kind.Null) strays.push(object, member, earlier);
  };
  memory.answer = (question, object, member) => {
    const binding = columnsByKey / 4 + tape.keyIdOf(member);
    if (question === DealQuestion.BindKey) {
      const column = findColumn(member);
      memory.ints[binding] = column;
    } else placeStray(object, member, memory.ints[binding]);
    return 0;
  };
  memory.kernels.dealMembers(input, objects.length, columnsByKey);
  const members = columns.map((column) => column === undefined ? undefined : memory.copyInts(column, objects.length));
  return { members, stated, strays };
}

/** Of a name that is repeated in one object, the last value counts. Under another spelling, only a null gives way. */
function replaces(tape: Tape, member: number, earlier: number): boolean {
  return tape.keyOf(member).name === tape.keyOf(earlier).name || tape.kindOf(earlier) === Kind.Null;
}
