/** Bounds on one JSON, CSV or Avro record. A document may hold any number of records. */

export const MAX_RECORD_BYTES = 64 * 2 ** 20;
export const RECORD_TOO_LARGE = "the record is larger than the limit of 64 MiB";

export const MAX_NESTING = 200;
export const NESTED_TOO_DEEP = `the record is nested more than the limit of ${MAX_NESTING} levels deep`;

/** An empty object takes three bytes as text and some sixty in memory, so the size alone does not bound a record. */
export const MAX_PARTS = 5_000_000;
export const TOO_MANY_PARTS = `the record has more than the limit of ${MAX_PARTS} objects and arrays`;
