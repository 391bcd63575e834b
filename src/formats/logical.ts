/** The logical types that Avro and Kafka Connect share, from what is sent to the text that columns take. */
import { Buffer } from "node:buffer";
import { formatDate, formatDecimal, formatTimestamp } from "../columnar/scalars.ts";
import { type DataType, decimalType } from "../columnar/schema.ts";
import { SiltError } from "../errors.ts";
import { quoted } from "./values.ts";

/** PostgreSQL allows a thousand digits where a precision is declared. */
const MAX_DECIMAL_BYTES = 512;
const MAX_SCALE = 1000;

export type TimeUnit = "millis" | "micros" | "nanos";

const NANOS_PER_UNIT: Readonly<Record<TimeUnit, bigint>> = { millis: 1_000_000n, micros: 1000n, nanos: 1n };

export function dateText(days: unknown): string {
  if (typeof days === "number" && days === (days | 0)) return formatDate(days);
  throw new SiltError("input", `${quoted(days)} is not a date in days`);
}

/** Nanoseconds that are not whole microseconds are kept, so a timestamp column refuses them and a string takes them. */
export function timestampText(count: unknown, { unit, zone }: { unit: TimeUnit; zone: "Z" | "" }): string {
  if (typeof count === "bigint" || Number.isSafeInteger(count)) {
    const nanos = BigInt(count as number) * NANOS_PER_UNIT[unit];
    // Never negative, so that a time before 1970 is rounded down too.
    const rest = (nanos % 1000n + 1000n) % 1000n;
    const micros = (nanos - rest) / 1000n;
    if (BigInt.asIntN(64, micros) === micros) {
      return formatTimestamp(micros) + (rest ? String(rest).padStart(3, "0") : "") + zone;
    }
  }
  throw new SiltError("input", `${quoted(count)} is not a timestamp in ${unit.slice(0, -1)}seconds`);
}

/** From a big-endian two's complement integer. */
export function decimalText(bytes: Uint8Array, scale: number): string {
  const isValidLength = bytes.length > 0 && bytes.length <= MAX_DECIMAL_BYTES;
  const isValidScale = Number.isInteger(scale) && Math.abs(scale) <= MAX_SCALE;
  if (!isValidLength || !isValidScale) {
    throw new SiltError("input", `${bytes.length} bytes with a scale of ${scale} are not a decimal`);
  }
  const unscaled = BigInt.asIntN(8 * bytes.length, BigInt(`0x${Buffer.from(bytes).toString("hex")}`));
  return scale < 0 ? String(unscaled * 10n ** BigInt(-scale)) : formatDecimal(unscaled, scale);
}

/** Text, where Delta has no decimal that wide. */
export function decimalOrText(precision: number, scale: number): DataType {
  const fits = Number.isInteger(precision) && Number.isInteger(scale) && precision >= 1 && precision <= 38;
  return fits && scale >= 0 && scale <= precision ? decimalType(precision, scale) : { kind: "string" };
}
