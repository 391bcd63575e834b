/** Checks the fields that silt relies on, so that a damaged commit is reported by name and not as a crash elsewhere. */

type Test = (value: unknown) => boolean;

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);
const text: Test = (value) => typeof value === "string";
const flag: Test = (value) => typeof value === "boolean";
const long: Test = (value) => Number.isSafeInteger(value) || typeof value === "bigint";
const count: Test = (value) => Number.isSafeInteger(value) && (value as number) >= 0;
const optional = (test: Test): Test => (value) => value === undefined || value === null || test(value);
const maybeText = optional(text);
const texts = optional((value) => Array.isArray(value) && value.every(text));
const textMap = optional((value) => isObject(value) && Object.values(value).every(maybeText));

function objectWith(tests: Readonly<Record<string, Test>>): Test {
  const entries = Object.entries(tests);
  return (value) => isObject(value) && entries.every(([name, test]) => test(value[name]));
}

const file = {
  path: (value: unknown) => text(value) && value !== "",
  dataChange: optional(flag),
  partitionValues: textMap,
  baseRowId: optional(long),
  defaultRowCommitVersion: optional(long),
  deletionVector: optional(
    objectWith({
      storageType: text,
      pathOrInlineDv: text,
      offset: optional(count),
      sizeInBytes: count,
      cardinality: count,
    }),
  ),
};

const ACTIONS: ReadonlyMap<string, Test> = new Map(Object.entries({
  add: objectWith({ ...file, size: count, stats: maybeText, tags: textMap, clusteringProvider: maybeText }),
  cdc: objectWith({ ...file, size: count }),
  remove: objectWith({
    ...file,
    size: optional(long),
    deletionTimestamp: optional(long),
    extendedFileMetadata: optional(flag),
  }),
  txn: objectWith({ appId: text, version: long }),
  metaData: objectWith({ id: text, schemaString: maybeText, partitionColumns: texts, configuration: textMap }),
  protocol: objectWith({
    minReaderVersion: count,
    minWriterVersion: count,
    readerFeatures: texts,
    writerFeatures: texts,
  }),
  domainMetadata: objectWith({ domain: text }),
  sidecar: objectWith({ path: text }),
}));

/** Throws unless `line` is an object whose known actions are sound. Unknown ones are allowed. */
export function checkAction(line: unknown): void {
  if (!isObject(line)) throw new TypeError("it is not an action");
  for (const kind in line) {
    if (line[kind] !== null && ACTIONS.get(kind)?.(line[kind]) === false) {
      throw new TypeError(`a field of its ${kind} action is missing or has the wrong type`);
    }
  }
}
