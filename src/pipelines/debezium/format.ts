/**
 * Debezium's change events, in JSON, as rows and removals.
 *
 * An event has an operation `op`, the row `before` and `after` it, and its `source`. Kafka Connect may wrap it as
 * `{ schema, payload }`. A create (c), a snapshot read (r) or an update (u) gives the row `after`; a delete (d) removes
 * the key of the row `before`. Heartbeats and transaction markers are skipped.
 *
 * https://debezium.io/documentation/reference/stable/connectors/postgresql.html#postgresql-events
 */
import { isKind, messageOf, SiltError } from "../../errors.ts";
import type { RawRecord } from "../../formats/format.ts";
import { jsonFormat } from "../../formats/json/format.ts";
import type { Frame, TapeFormat, TapeSink } from "../../formats/tape/format.ts";
import { describeToken, readExactNumber, readValue } from "../../formats/tape/read_value.ts";
import { ABSENT, Kind, type Tape, TOKEN_WORDS } from "../../formats/tape/tape.ts";
import { ValueWriter } from "../../formats/tape/write_value.ts";
import { EnvelopeTokenizer } from "../connect_envelope.ts";
import { compileRowSchema, type ConnectField } from "../connect_schema.ts";
import { columnName, findMember } from "../typing/names.ts";

export interface DebeziumOptions {
  readonly encoding?: string;
  /** A field of the envelope, such as `source.lsn` or `source_lsn`, to add to each row that has none of that name. */
  readonly orderBy?: string;
}

type Side = "before" | "after";
type RowSchema = ReadonlyMap<string, ConnectField>;

/** The column that `orderBy` names, and where an event has its value. */
interface Order {
  readonly column: string;
  readonly part: string | undefined;
  readonly name: string;
}

/** A count of up to this many digits is surely a time. `convert` decides about a longer one. */
const TIME_DIGITS = { days: 9, millis: 15, micros: 18, nanos: 19 };

const rowSchemas = new WeakMap<object, Record<Side, RowSchema>>();

export function debeziumFormat({ encoding, orderBy }: DebeziumOptions = {}): TapeFormat {
  const json = jsonFormat({ encoding, createTokenizer: (tape) => new EnvelopeTokenizer(tape) });
  const order = orderBy === undefined ? undefined : parseOrder(orderBy);
  return {
    open: (sink, name) => json.open(new EventSink(sink, order), name),
    decode: (bytes, sink, name) => json.decode(bytes, new EventSink(sink, order), name),
    divide: json.divide,
    openPiece: (sink, piece) => json.openPiece(new EventSink(sink, order), piece),
  };
}

function parseOrder(orderBy: string): Order {
  const column = columnName(orderBy.replaceAll(".", "_"));
  const [, part, name] = /^(?:(source|transaction)_)?(.*)$/s.exec(column.toLowerCase())!;
  return { column, part, name };
}

/** Takes events, and gives `target` their rows. */
class EventSink implements TapeSink {
  readonly tape: Tape;
  frame: Frame | undefined;

  constructor(private readonly target: TapeSink, private readonly order: Order | undefined) {
    this.tape = target.tape;
  }

  row(message: number, start: number, end: number): void {
    let change: { row: number; side: Side } | undefined;
    try {
      change = this.#readChange(message);
    } catch (error) {
      if (isKind(error, "input")) return this.reject(messageOf(error), () => this.tape.bytes.slice(start, end));
      throw error;
    }
    if (change?.side === "after") this.target.row(change.row, start, end);
    else if (change) this.target.removal(change.row, start, end);
  }

  removal(token: number, start: number, end: number): void {
    this.target.removal(token, start, end);
  }

  record(value: unknown, raw: RawRecord): void {
    this.target.record(value, raw);
  }

  reject(reason: string, raw: RawRecord): void {
    this.target.reject(reason, raw);
  }

  skip(lines: number): void {
    this.target.skip(lines);
  }

  note(level: "guess" | "warning", text: string): void {
    this.target.note(level, text);
  }

  /** Undefined for a message that changes no row. */
  #readChange(message: number): { row: number; side: Side } | undefined {
    const { tape } = this;
    const payload = tape.memberOf(message, "op") === ABSENT ? tape.memberOf(message, "payload") : ABSENT;
    const event = payload === ABSENT ? message : payload;
    const opToken = tape.memberOf(event, "op");
    if (opToken === ABSENT) {
      if (tape.kindOf(event) === Kind.Null || isControlEvent(tape, event)) return undefined;
      throw new SiltError("input", 'this is not a Debezium change event, since it has no "op": try --format json');
    }
    const op = readValue(tape, opToken);
    if (op === "t") throw new SiltError("input", "the source table was truncated, and silt does not apply that");
    if (op !== "c" && op !== "r" && op !== "u" && op !== "d") {
      throw new SiltError(
        "input",
        `the Debezium operation ${describeToken(tape, opToken)} is not one of c, r, u and d`,
      );
    }
    const side = op === "d" ? "before" : "after";
    const sent = tape.memberOf(event, side);
    if (tape.kindOf(sent) !== Kind.Object) {
      throw new SiltError("input", `the Debezium event "${op}" has no row in "${side}"`);
    }
    const schema = payload === ABSENT ? undefined : this.#rowSchemasOf(message)?.[side];
    const row = tape.open(Kind.Object);
    for (let member = sent + TOKEN_WORDS, end = tape.next(sent); member < end; member = tape.next(member)) {
      this.#addField(member, schema?.get(tape.keyOf(member).name));
    }
    if (this.order) this.#addOrder(event, sent, this.order);
    tape.close(row);
    return { row, side };
  }

  #rowSchemasOf(message: number): Record<Side, RowSchema> | undefined {
    const schema = readValue(this.tape, this.tape.memberOf(message, "schema"), readExactNumber);
    if (typeof schema !== "object" || schema === null) return undefined;
    if (!rowSchemas.has(schema)) {
      rowSchemas.set(schema, { before: compileRowSchema(schema, "before"), after: compileRowSchema(schema, "after") });
    }
    return rowSchemas.get(schema);
  }

  #addField(member: number, field: ConnectField | undefined): void {
    const { tape } = this;
    const key = field ? tape.keys.idOf(field.key) : tape.keyIdOf(member);
    const kind = tape.kindOf(member);
    const start = tape.words[member + 1];
    const end = tape.words[member + 2];
    const unit = field?.key.unit;
    if (kind === Kind.Integer && unit && end - start <= TIME_DIGITS[unit]) tape.add(Kind.Time, key, start, end);
    else if (!field?.convert || kind === Kind.Null) tape.copy(member, key);
    else new ValueWriter(tape).write(field.convert(readValue(tape, member, readExactNumber)), key);
  }

  /** Copies the order from the event into its row, unless the row has such a column. */
  #addOrder(event: number, sent: number, { column, part, name }: Order): void {
    const { tape } = this;
    const found = findMember(tape, part ? tape.memberOf(event, part) : event, name);
    if (found !== ABSENT && findMember(tape, sent, column) === ABSENT) tape.copy(found, tape.keys.idOfName(column));
  }
}

/** A heartbeat, or the marker of a transaction's start or end. */
function isControlEvent(tape: Tape, event: number): boolean {
  const status = readValue(tape, tape.memberOf(event, "status"));
  if ((status === "BEGIN" || status === "END") && tape.memberOf(event, "id") !== ABSENT) return true;
  return tape.memberOf(event, "ts_ms") !== ABSENT && tape.partsOf(event).length === 1;
}
