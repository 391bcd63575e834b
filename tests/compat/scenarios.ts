/**
 * What is done to the tables of a release. The release runs a scenario's `before` steps, and its folder is archived.
 * The `after` steps are then run on that archive: once by the release, for the expected results, and in each test run
 * by today's code.
 *
 * Add scenarios, but do not edit one that is pinned. A release is held only to those that it was pinned with.
 */
import type { Step } from "./steps.ts";

export interface Scenario {
  /** Its upstream table gains a column, whereupon a transform is given every row again. So its counts are higher. */
  readonly readsUpstreamAgain?: boolean;
  /** Also the name of its folder, in which the paths of its steps lie. */
  readonly name: string;
  readonly kafka?: boolean;
  readonly before: readonly Step[];
  readonly after: readonly Step[];
}

const jsonLines = (...records: object[]) => records.map((record) => `${JSON.stringify(record)}\n`).join("");
const order = (id, seq, shop, cents, op = "put") => ({ id, seq, shop, cents, op });
const ingest = (from, table, settings = {}, options = {}): Step => ({ ingest: { from, table, ...options }, settings });
const cli = (line: string): Step => ({ cli: line.split(" ") });

// Enough rows that deleting a few gives a deletion vector rather than a new file.
const UNCHANGED = Array.from({ length: 12 }, (_, index) => order(100 + index, 1, "north", index));
const FIRST = {
  files: {
    "landing/1.jsonl": jsonLines(
      order(1, 5, "north", 100),
      order(2, 5, "south", 250),
      order(3, 5, "Åre/øst", 300),
      order(4, 5, null, 425),
      order(5, 5, "east", 50),
      ...UNCHANGED,
    ),
  },
};
const SECOND = { files: { "landing/2.jsonl": jsonLines(order(1, 6, "north", 150), order(2, 8, "south", 0, "drop")) } };
/** An event that is too old, one older than its key's delete, an update, a delete, and a new key with a new field. */
const THIRD = {
  files: {
    "landing/sub/3.jsonl": jsonLines(
      order(1, 2, "stale", 1),
      order(2, 7, "south", 260),
      order(3, 9, "west", 325),
      order(5, 9, "east", 0, "drop"),
      { ...order(6, 1, "north", 600), note: "gift" },
    ),
  },
};

const KEYED = { key: ["id"], orderBy: "seq" };
const CDC = { ...KEYED, deleteWhen: "op=drop" };
const VECTORS = { ...CDC, properties: { "delta.enableDeletionVectors": "true" } };
const WHOLE_CENTS = { schema: "id long, cents long" };

const TOTALS = `{
  schema: "shop string, cents double",
  transform: ({ shop, cents }) => ({ shop, cents }),
  aggregate: {
    groupBy: ["shop"],
    columns: { orders: { count: "*" }, total: { sum: "cents" }, mean: { avg: "cents" }, top: { max: "cents" } },
  },
}`;
const euros = (divisor: number) =>
  `export default {
    name: "euros",
    schema: "id long, euros double",
    transform: ({ id, cents }) => ({ id, euros: cents / ${divisor} }),
  };`;
const TOTALS_FILE = { files: { "totals.ts": `export default ${TOTALS};` } };
const EUROS_FILES = { files: { "wrong.ts": euros(10), "fixed.ts": euros(100) } };
const CHAIN_FILE = {
  files: {
    "chain.ts": `export default [
      { table: "bronze", pipeline: "bronze" },
      { table: "silver", pipeline: { format: "json", key: ["id"], orderBy: "seq" } },
      { table: "gold", pipeline: ${TOTALS} },
    ];`,
  },
};

/** `runs` follow each of the three files. They are repeated at the end, when they must find nothing new. */
function fromFolder(name: string, runs: Step[], setUp: Step[] = []): Scenario {
  return { name, before: [...setUp, FIRST, ...runs, SECOND, ...runs], after: [THIRD, ...runs, ...runs] };
}

function fromKafka(name: string, settings: object, setUp: Step[] = []): Scenario {
  const run = ingest("$TOPIC", "lake/orders", settings, { maxOffsetsPerTrigger: 5 });
  return { name, kafka: true, before: [...setUp, run], after: [run, run] };
}

/** A replay with a corrected pipeline is stopped after one batch, and a restart has to finish it. */
function unfinishedReplay(from: string, batchLimit: object) {
  const replay = { from, table: "lake/euros", pipeline: "fixed.ts", replayFrom: "earliest", ...batchLimit };
  const restart = ingest(from, "lake/euros", { pipeline: "fixed.ts" });
  return {
    before: [EUROS_FILES, ingest(from, "lake/euros", { pipeline: "wrong.ts" }), { ingest: replay, interrupt: true }],
    after: [restart, restart],
  };
}

const folderReplay = unfinishedReplay("landing", { maxFilesPerTrigger: 1 });
const semicolonCsv = { format: "csv", delimiter: ";", decimalMark: ",", dateOrder: "dmy" };
const parcels = ingest("landing", "lake/parcels", { schema: "id long, kg long" });
const chain = cli("ingest --from landing --table lake --pipeline chain.ts --workers 0 --json");

export const SCENARIOS: readonly Scenario[] = [
  fromFolder("folder_append", [
    ingest("landing", "lake/orders", { partitionBy: ["shop"], properties: { "delta.checkpointInterval": "1" } }),
  ]),
  fromFolder("folder_keyed", [ingest("landing", "lake/orders", CDC)]),
  fromFolder("folder_deletion_vectors", [ingest("landing", "lake/orders", VECTORS)]),
  fromFolder("folder_soft_delete", [ingest("landing", "lake/orders", { ...CDC, softDelete: true })]),
  fromFolder("folder_aggregate", [ingest("landing", "lake/totals", { pipeline: "totals.ts" })], [TOTALS_FILE]),
  {
    name: "folder_csv_settings",
    before: [
      { files: { "landing/1.csv": "id;day;kg\n1;25/02/2024;1,5\n" } },
      ingest("landing", "lake/parcels", semicolonCsv),
    ],
    // Only the stored settings say that this is the first of February, and a little more than one kilogram.
    after: [
      { files: { "landing/2.csv": "id;day;kg\n2;01/02/2024;1,250\n" } },
      ingest("landing", "lake/parcels", semicolonCsv),
    ],
  },
  {
    name: "folder_dead_letters",
    before: [
      { files: { "landing/1.csv": "id,kg\n1,3\n2,2.5\n3,heavy\nfour,4\n", "ids.ddl": "id string, kg long" } },
      parcels,
      cli("dead-letters lake/parcels --retry --schema ids.ddl --json"),
    ],
    after: [
      { files: { "landing/2.csv": "id,kg\n5,7\n6,0.5\n", "wide.ddl": "id string, kg double" } },
      ingest("landing", "lake/parcels", { schema: "id string, kg long" }),
      cli("dead-letters lake/parcels --retry --schema wide.ddl --workers 0 --json"),
      ingest("landing", "lake/parcels"),
    ],
  },
  {
    name: "folder_unfinished_replay",
    before: [FIRST, SECOND, ...folderReplay.before],
    after: [THIRD, ...folderReplay.after],
  },
  {
    name: "folder_second_app_id",
    // Both jobs have a file of the same name, so only the app id keeps their positions apart.
    before: [
      FIRST,
      { files: { "other/1.jsonl": jsonLines(order(20, 1, "west", 20)) } },
      ingest("landing", "lake/orders"),
      ingest("other", "lake/orders", {}, { appId: "other" }),
    ],
    after: [
      SECOND,
      { files: { "other/2.jsonl": jsonLines(order(21, 1, "west", 21)) } },
      ingest("other", "lake/orders", {}, { appId: "other" }),
      ingest("landing", "lake/orders"),
    ],
  },
  {
    readsUpstreamAgain: true,
    ...fromFolder("delta_copy_and_aggregate", [
      ingest("landing", "lake/orders", VECTORS),
      ingest("delta:lake/orders", "lake/copy"),
      ingest("delta:lake/orders", "lake/keyed", { key: ["id"] }),
      ingest("delta:lake/orders", "lake/totals", { pipeline: "totals.ts" }),
    ], [TOTALS_FILE]),
  },
  {
    name: "chain",
    readsUpstreamAgain: true,
    before: [CHAIN_FILE, FIRST, chain, SECOND, chain],
    // A stage that is run alone finds its pipeline by the file and the stage number that its table stored.
    after: [THIRD, chain, ingest("delta:lake/silver", "lake/gold")],
  },
  {
    name: "commands",
    before: [FIRST, ingest("landing", "lake/orders", VECTORS), SECOND, ingest("landing", "lake/orders")],
    after: [
      THIRD,
      { files: { "landing/4.jsonl": jsonLines(order(null, 1, "north", 1)) } },
      cli("ingest --from landing --table lake/orders --dry-run --json"),
      cli("ingest --from landing --table lake/orders --key id --order-by seq --delete-when op=drop --json"),
      cli("dead-letters lake/orders --json"),
      cli("optimize lake/orders --json"),
      cli("restore lake/orders --version 0 --json"),
      cli("history lake/orders --json"),
      cli("vacuum lake/orders --retain 0 --force --execute --json"),
      cli("status lake/orders --json"),
      ingest("landing", "lake/orders"),
    ],
  },
  fromKafka("kafka_append", {}),
  fromKafka("kafka_bronze", { pipeline: "bronze" }),
  fromKafka("kafka_keyed", KEYED),
  fromKafka("kafka_soft_delete", { ...KEYED, softDelete: true, properties: VECTORS.properties }),
  fromKafka("kafka_aggregate", { pipeline: "totals.ts" }, [TOTALS_FILE]),
  { name: "kafka_unfinished_replay", kafka: true, ...unfinishedReplay("$TOPIC", { maxOffsetsPerTrigger: 3 }) },
  {
    name: "kafka_dead_letters",
    kafka: true,
    before: [ingest("$TOPIC", "lake/orders", { ...KEYED, ...WHOLE_CENTS })],
    // Key 5 gets a newer row, which its retried dead letter must not replace. That of key 7 is recovered.
    after: [
      { files: { "wide.ddl": "cents double" } },
      ingest("$TOPIC", "lake/orders"),
      cli("dead-letters lake/orders --retry --schema wide.ddl --workers 0 --json"),
    ],
  },
  {
    name: "kafka_commands",
    kafka: true,
    before: [FIRST, ingest("$TOPIC", "lake/orders", KEYED, { appId: "second" })],
    after: [
      cli("status lake/orders --from $TOPIC --app-id second --json"),
      cli("ingest --from $TOPIC --table lake/orders --app-id second --workers 0 --json"),
      cli("publish landing --to $NEW_TOPIC --key id --create-topic --json"),
    ],
  },
];
