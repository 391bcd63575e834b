/** Deals the members of objects on a tape out to the fields of a struct. */
import type { Field } from "../../columnar/schema.ts";
import { ABSENT, Kind, KIND_BITS, KIND_MASK, type Tape, TOKEN_WORDS } from "../../formats/tape/tape.ts";
import { fieldFinder } from "./names.ts";

export interface Dealt {
  /** For each field, its token in each object, or undefined if no object has it. */
  readonly members: readonly (Int32Array | undefined)[];
  /** The indexes of the fields whose keys state a type. */
  readonly stated: ReadonlySet<number>;
  /** Three numbers for each member that found no place: its object's index, its token, and the token in its way. */
  readonly strays: readonly number[];
}

const NO_FIELD = -1;

export class MemberDealer {
  /** By key: the number of the struct that last met it, and the index of its field there. */
  #structOfKey = new Int32Array(0);
  #fieldOfKey = new Int32Array(0);
  #struct = 0;
  /** The index of the object that is being dealt, and its next member. */
  #object = 0;
  #member = 0;

  constructor(private readonly tape: Tape) {}

  /** `objects` are tokens, or `ABSENT`. */
  deal(objects: Int32Array, { fields, isNested }: { fields: readonly Field[]; isNested: boolean }): Dealt {
    const { tape } = this;
    const keys = tape.keys.all;
    if (this.#structOfKey.length < keys.length) {
      this.#structOfKey = new Int32Array(2 * keys.length);
      this.#fieldOfKey = new Int32Array(2 * keys.length);
    }
    this.#struct++;
    this.#object = 0;
    this.#member = ABSENT;
    const find = fieldFinder(fields, isNested);
    const indexes = new Map<Field | undefined, number>(fields.map((each, index) => [each, index]));
    const members = new Array<Int32Array | undefined>(fields.length).fill(undefined);
    const stated = new Set<number>();
    const strays: number[] = [];
    while (this.#dealUsual(objects, members)) {
      const member = this.#member;
      const key = tape.keyIdOf(member);
      if (this.#structOfKey[key] !== this.#struct) {
        const index = indexes.get(find(keys[key].name)) ?? NO_FIELD;
        this.#structOfKey[key] = this.#struct;
        this.#fieldOfKey[key] = index;
        if (index !== NO_FIELD) members[index] ??= new Int32Array(objects.length);
        if (keys[key].type && !keys[key].isHint) stated.add(index);
        continue;
      }
      const column = members[this.#fieldOfKey[key]];
      const earlier = column?.[this.#object] ?? ABSENT;
      if (column && replaces(tape, member, earlier)) column[this.#object] = member;
      else if (tape.kindOf(member) !== Kind.Null) strays.push(this.#object, member, earlier);
      this.#member = tape.next(member);
    }
    return { members, stated, strays };
  }

  /**
   * Goes on until a member needs more than to be put in its place, or returns false at the end. Every token passes
   * through here, and with no call in it V8 optimizes it early and once.
   */
  #dealUsual(objects: Int32Array, members: readonly (Int32Array | undefined)[]): boolean {
    const { words } = this.tape;
    const structOfKey = this.#structOfKey;
    const fieldOfKey = this.#fieldOfKey;
    const struct = this.#struct;
    let member = this.#member;
    for (let object = this.#object; object < objects.length; object++, member = ABSENT) {
      const end = words[objects[object] + 2];
      if (member === ABSENT) member = objects[object] + TOKEN_WORDS;
      while (member < end) {
        const word = words[member];
        const index = structOfKey[word >> KIND_BITS] === struct ? fieldOfKey[word >> KIND_BITS] : NO_FIELD;
        if (index === NO_FIELD || members[index]![object] !== ABSENT) {
          this.#object = object;
          this.#member = member;
          return true;
        }
        members[index]![object] = member;
        member = (word & KIND_MASK) >= Kind.Object ? words[member + 2] : member + TOKEN_WORDS;
      }
    }
    return false;
  }
}

/** Of a name that is repeated in one object, the last value counts. Under another spelling, only a null gives way. */
function replaces(tape: Tape, member: number, earlier: number): boolean {
  return tape.keyOf(member).name === tape.keyOf(earlier).name || tape.kindOf(earlier) === Kind.Null;
}
