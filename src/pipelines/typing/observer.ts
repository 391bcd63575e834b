/** Gathers the evidence of records on a tape, in one walk over their tokens. */
import { type DataType, type Field, isNested } from "../../columnar/schema.ts";
import { Kind, KIND_BITS, KIND_MASK, type Tape, TOKEN_WORDS } from "../../formats/tape/tape.ts";
import { classifyToken } from "./classify.ts";
import {
  type Evidence,
  evidenceOfType,
  MAX_INFERRED_FIELDS,
  MAX_STATED_FIELDS,
  mergeEvidence,
  NO_EVIDENCE,
  Seen,
} from "./evidence.ts";
import { nameKey } from "./names.ts";

/** One place in the records. */
class Node {
  seen = 0;
  /** What keys have stated for it, and the types that are already in that. */
  stated: Evidence = NO_EVIDENCE;
  statedTypes: Set<DataType> | undefined;
  members: Map<string, Node> | undefined;
  /** Its members by `nameKey`. */
  spellings: Map<string, Node[]> | undefined;
  /** The members of its parent, itself among them, whose names come to the same column. */
  rivals: Node[] = [];
  /** The token of the last object that it was a member of. */
  seenIn = 0;
  elements: Node | undefined;
  keys: Node | undefined;
  values: Node | undefined;
  /** Whether no value could change the type that it has in the table. */
  readonly isSettled: boolean;

  constructor(readonly known: DataType | undefined) {
    this.isSettled = known !== undefined && !isNested(known) && known.kind !== "long";
  }

  toEvidence(): Evidence {
    const members = this.members && new Map([...this.members].map(([name, node]) => [name, node.toEvidence()]));
    const [elements, keys, values] = [this.elements, this.keys, this.values].map((part) => part?.toEvidence());
    const own = { seen: this.seen, members, elements, keys, values };
    // Merging is also what moves the members of an object with many names to `values`.
    return mergeEvidence(this.seen & Seen.ManyNames ? { ...this.stated } : this.stated, own);
  }
}

/** `records` are the tokens of objects, and `known` the columns that the table has. */
export function observeRecords(tape: Tape, records: Int32Array, known: readonly Field[]): Evidence {
  const observer = new Observer(tape, new Node({ kind: "struct", fields: known }));
  for (let index = 0; index < records.length; index++) observer.observeRecord(records[index]);
  return observer.root.toEvidence();
}

class Observer {
  /** By key: the node that it was last a member of, and the member's own node. */
  readonly #parents: (Node | undefined)[];
  readonly #nodes: (Node | undefined)[];

  constructor(private readonly tape: Tape, readonly root: Node) {
    this.#parents = new Array(tape.keys.all.length).fill(undefined);
    this.#nodes = this.#parents.slice();
  }

  observeRecord(record: number): void {
    const { tape } = this;
    const isLarge = tape.next(record) - record > MAX_INFERRED_FIELDS * TOKEN_WORDS;
    if (!isLarge || !this.#hasTooManyNames(record)) this.#observeMembers(this.root, record);
  }

  /** Such a record will be refused, and must not use up the columns that the others need. */
  #hasTooManyNames(record: number): boolean {
    const { tape } = this;
    const guessed = tape.partsOf(record).filter((member) => {
      const kind = tape.kindOf(member);
      return kind !== Kind.Null && kind !== Kind.Cell && !tape.keyOf(member).type && !tape.keyOf(member).notation;
    });
    const { known } = this.root;
    return guessed.length > Math.max(MAX_INFERRED_FIELDS, known?.kind === "struct" ? known.fields.length : 0);
  }

  #observe(node: Node, token: number): void {
    const { tape } = this;
    const kind = tape.kindOf(token);
    if (kind < Kind.Object) {
      node.seen |= classifyToken(tape, token, node.seen);
      return;
    }
    const { known } = node;
    const end = tape.next(token);
    if (end === token + TOKEN_WORDS && kind !== Kind.Map) {
      node.seen |= kind === Kind.Array ? Seen.EmptyArray : Seen.EmptyObject;
    } else if (kind === Kind.Object) {
      node.seen |= Seen.Object;
      this.#observeMembers(node, token);
    } else if (kind === Kind.Array) {
      node.seen |= Seen.Array;
      node.elements ??= new Node(known?.kind === "array" ? known.element : undefined);
      if (node.elements.isSettled) return;
      for (let part = token + TOKEN_WORDS; part < end; part = tape.next(part)) this.#observe(node.elements, part);
    } else this.#observeMap(node, token);
  }

  #observeMap(node: Node, token: number): void {
    const { tape } = this;
    const parts = tape.partsOf(token);
    node.seen |= Seen.Map;
    node.keys ??= new Node(undefined);
    for (let at = 0; at < parts.length; at += 2) {
      this.#observe(node.keys, parts[at]);
      const name = tape.kindOf(parts[at]) === Kind.Value && tape.values[tape.words[parts[at] + 1]];
      const isMember = node.known?.kind === "struct" && typeof name === "string";
      this.#observe(isMember ? this.#memberNamed(node, name) : this.#valuesOf(node), parts[at + 1]);
    }
  }

  #observeMembers(parent: Node, object: number): void {
    const { tape } = this;
    const { words } = tape;
    const parents = this.#parents;
    const nodes = this.#nodes;
    const end = words[object + 2];
    for (let member = object + TOKEN_WORDS; member < end;) {
      const key = words[member] >> KIND_BITS;
      const kind = words[member] & KIND_MASK;
      if (parents[key] !== parent) this.#bindKey(key, parent);
      const node = nodes[key];
      if (node !== undefined) {
        if (node.rivals.length > 1) noteCollisions(node, object);
        node.seenIn = object;
        const isStated = node.statedTypes !== undefined && tape.keys.all[key].type !== undefined;
        if (kind === Kind.Text && !isStated) node.seen |= Seen.Text;
        else if (!isStated && !node.isSettled) this.#observe(node, member);
      }
      member = kind >= Kind.Object ? words[member + 2] : member + TOKEN_WORDS;
    }
  }

  #bindKey(key: number, parent: Node): void {
    const { name, type, isHint } = this.tape.keys.all[key];
    const isFull = parent === this.root && parent.members?.size === 2 * MAX_STATED_FIELDS;
    const node = isFull ? parent.members!.get(name) : this.#memberNamed(parent, name);
    this.#parents[key] = parent;
    this.#nodes[key] = node;
    if (!node || !type || (!isHint && node.statedTypes?.has(type))) return;
    node.statedTypes ??= new Set();
    if (!isHint) node.statedTypes.add(type);
    node.stated = mergeEvidence(node.stated, isHint ? { seen: 0, hint: type } : evidenceOfType(type));
  }

  #memberNamed(parent: Node, name: string): Node {
    const { known } = parent;
    if (known?.kind === "map") return this.#valuesOf(parent);
    parent.members ??= new Map();
    const found = parent.members.get(name);
    if (found) return found;
    if (parent !== this.root && parent.members.size >= MAX_INFERRED_FIELDS) {
      parent.seen |= Seen.ManyNames;
      return this.#valuesOf(parent);
    }
    // A name that is spelt otherwise than its column may yet need a column of its own. And a struct within the record
    // may become a map, whose values must then hold those of every field.
    const field = known?.kind === "struct" ? known.fields.find((each) => each.name === name) : undefined;
    const node = new Node(parent === this.root || (field && isNested(field.type)) ? field?.type : undefined);
    parent.spellings ??= new Map();
    node.rivals = parent.spellings.get(nameKey(name)) ?? [];
    node.rivals.push(node);
    parent.spellings.set(nameKey(name), node.rivals);
    parent.members.set(name, node);
    return node;
  }

  #valuesOf(node: Node): Node {
    node.values ??= new Node(node.known?.kind === "map" ? node.known.value : undefined);
    return node.values;
  }
}

function noteCollisions(node: Node, object: number): void {
  for (const rival of node.rivals) {
    if (rival === node || rival.seenIn !== object) continue;
    rival.seen |= Seen.Collision;
    node.seen |= Seen.Collision;
  }
}
