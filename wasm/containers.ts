// Takes apart the objects and arrays of a column. In a list of tokens, `ABSENT` stands for an empty one.
import { ABSENT, Kind, TOKEN_WORDS } from "../src/formats/tape/token";
import { DealQuestion, State } from "../src/pipelines/typing/kernel_terms";
import { ask, endOfParts, getInt, keyOf, kindOf, next, setInt } from "./tape";

/** Sets each token's `State`, by whether it is of the `usual` kind, and makes the nulls `ABSENT`. */
export function checkContainers(tokens: usize, count: i32, usual: i32, states: usize): void {
  for (let row = 0; row < count; row++) {
    const kind = kindOf(getInt(tokens, row));
    setInt(tokens, row, select<i32>(ABSENT, getInt(tokens, row), kind == Kind.Null));
    const other = select<i32>(State.Null, State.Unusual, kind == Kind.Null);
    store<u8>(states + row, select<i32>(State.Stored, other, kind == usual));
  }
}

/**
 * Puts each member's token in the column of its key, at the index of its object. `columns` holds by key the address of
 * that column, which starts as all `ABSENT`; or 0 for a key not yet met, and -1 for one that has no column.
 */
export function dealMembers(objects: usize, count: i32, columns: usize): void {
  for (let object = 0; object < count; object++) {
    const token = getInt(objects, object);
    for (let member = token + TOKEN_WORDS, end = endOfParts(token); member < end; member = next(member)) {
      if (getInt(columns, keyOf(member)) == 0) ask(DealQuestion.BindKey, object, member);
      const column = getInt(columns, keyOf(member));
      if (column != -1 && getInt(column, object) == ABSENT) setInt(column, object, member);
      else ask(DealQuestion.PlaceStray, object, member);
    }
  }
}

/** Writes `count + 1` offsets: where the parts of each container start, once all are end to end. Returns the last. */
export function countParts(containers: usize, count: i32, offsets: usize): i32 {
  let total = 0;
  setInt(offsets, 0, 0);
  for (let row = 0; row < count; row++) {
    const token = getInt(containers, row);
    for (let part = token + TOKEN_WORDS, end = endOfParts(token); part < end; part = next(part)) total++;
    setInt(offsets, row + 1, total);
  }
  return total;
}

export function listParts(containers: usize, count: i32, parts: usize): void {
  let index = 0;
  for (let row = 0; row < count; row++) {
    const token = getInt(containers, row);
    for (let part = token + TOKEN_WORDS, end = endOfParts(token); part < end; part = next(part)) {
      setInt(parts, index++, part);
    }
  }
}
