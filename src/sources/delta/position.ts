/** Followed by the id of an upstream table, it names its position, and is the `_source` of rows that have no lineage. */
export const POSITION_PREFIX = "delta:";
