/** What the kernels for typing and their callers tell each other. `wasm/` imports this file, so it holds only constants. */

/** What a kernel makes of a row. The first two are also its validity. */
export const enum State {
  Null,
  Stored,
  Unusual,
}

/** How the tokens of a column of fixed width are read. */
export const enum Reader {
  None,
  Boolean,
  Byte,
  Short,
  Integer,
  Long,
  Double,
  Date,
  Timestamp,
}

/** What the dealer asks about a member, given the index of its object and its token. */
export const enum DealQuestion {
  /** Its key is new, and is to be given a column. */
  BindKey,
  /** It has no column, or its place there is taken. */
  PlaceStray,
}

/** The words of a node, which gathers the evidence of one place in the records. */
export const enum NodeWord {
  Seen,
  /** The token of the last object that it was a member of. */
  SeenIn,
  /** The address of the node for the elements of its arrays, or 0. */
  Elements,
  /** 1 if no value could change the type that it has in the table. */
  IsSettled,
  /** 1 if the name of another member of its parent comes to the same column. */
  HasRivals,
  /** By which its caller knows it. */
  Index,
  Words,
}

/** The words of a binding, which says what a key is within the node that it was last a member of. */
export const enum Binding {
  Parent,
  /** The address of the member's node, or 0 if it has none. */
  Node,
  /** These two are 0 or 1. */
  IsStated,
  UsesDecimalPoint,
  Words,
}

/** What the observer asks, given the address of a node and a token. */
export const enum ObserveQuestion {
  /** The member's key is to be bound within the node. */
  BindKey,
  /** The node is to be given one for its elements. */
  AddElements,
  /** The node, which has rivals, is a member of this object. */
  NoteCollisions,
  /** The value is a map or an unusual scalar, and is to be observed. */
  Observe,
  /** The record is large. The answer is 1 if it is to be left out. */
  IsRefused,
}
