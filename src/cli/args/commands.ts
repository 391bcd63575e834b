/** Every command and flag. Parsing, help and suggestions all come from here. */
import * as kind from "./flag_kinds.ts";
import type { Command, Invocation } from "./parser.ts";

const TABLE = { name: "TABLE" };
const json = kind.toggle("Print the result as JSON.");
const rowFormat = kind.choice(["table", "jsonl", "csv"], "How to print rows. By default as a table.");
const timestamp = kind.time("The newest version at this time.");

const READING = {
  encoding: kind.text("NAME", "The encoding of JSON or CSV that is not UTF-8 and has no byte-order mark."),
  delimiter: kind.text("CHARACTER", "The character between CSV fields. By default it is detected."),
  decimalMark: kind.choice([".", ","], "The decimal mark of numbers in text. By default it is detected."),
  dateOrder: kind.choice(["dmy", "mdy"], "How to read a date such as 01/02/2024."),
};

export const KAFKA_FLAGS = {
  kafkaConfig: kind.text("FILE", "A client.properties or kcat file, for TLS and SASL. By default SILT_KAFKA_CONFIG."),
  kafkaOption: kind.pairs("NAME=VALUE", "A Kafka client setting, such as security.protocol=SSL."),
};

export const PIPELINE_FLAGS = {
  pipeline: kind.text("NAME|FILE.ts", "records (the default), pubmed, bronze, or a module of your own."),
  format: kind.choice(
    ["auto", "json", "csv", "tsv", "debezium", "avro", "pubmed"],
    "How messages are read. auto tells JSON from CSV and TSV.",
  ),
  schema: kind.fileText("Column types, as JSON or in Spark's DDL form. The others are inferred."),
  schemaMode: kind.choice(["evolve", "strict"], "Whether a new field adds a column (the default) or is a dead letter."),
  key: kind.columns("The columns that identify a row. With a key rows are merged, and without one appended."),
  orderBy: kind.text("COL", "The column whose highest value wins among the changes to one key."),
  deleteWhen: kind.text("COL=VALUE", "A record that has this value deletes its key."),
  softDelete: kind.toggle("Keep a deleted key as a row with _deleted true."),
  partitionBy: kind.columns("The columns whose values name the table's folders."),
  explode: kind.text("COL", "Give one row for each element of this array."),
  property: kind.pairs("NAME=VALUE", "A Delta table property to set."),
  schemaRegistry: kind.text("URL", "The schema registry, for Avro. By default SILT_SCHEMA_REGISTRY."),
  ...READING,
  appId: kind.text("NAME", "The prefix of this job's positions in the table. By default silt."),
  workers: kind.whole("Threads for parsing and Parquet. By default one a core, up to 8; 0 for none.", { max: 256 }),
};

export const COMMANDS = {
  ingest: {
    summary: "Read Kafka topics, a folder or another table into a Delta table",
    usage: "[--from SOURCE] [--table TABLE] [FLAGS]",
    flags: {
      from: kind.text(
        "SOURCE",
        "A folder or file, s3://BUCKET/PREFIX, kafka://HOST:PORT/TOPIC or delta:TABLE. Without it, a bundled sample.",
      ),
      table: kind.text("TABLE", "A folder or s3://BUCKET/PREFIX. For a chain of stages, the folder of their tables."),
      trigger: kind.trigger("Take what exists and exit (the default), or take a batch this often until stopped."),
      ...PIPELINE_FLAGS,
      maxOffsetsPerTrigger: kind.whole("The most Kafka messages in a batch. By default 100,000.", { min: 1 }),
      maxFilesPerTrigger: kind.whole("The most files in a batch. By default 1,000.", { min: 1 }),
      startingOffsets: kind.startingOffsets("Where to start a topic of which the table has no position."),
      startingTimestamp: kind.time("Start such a topic at its first message that is at least this late."),
      replayFrom: kind.replayStart("Read again from here, and replace what those messages gave."),
      rebuild: kind.toggle("Compute the whole table again from the source, and swap it in with one commit."),
      onError: kind.choice(
        ["dead-letter", "fail"],
        "Whether unusable input is set aside (the default) or stops the run.",
      ),
      onDataLoss: kind.choice(["fail", "skip"], "Whether to stop (the default) if Kafka has lost unread offsets."),
      group: kind.text("NAME", "The consumer group through which several processes share the partitions."),
      ...KAFKA_FLAGS,
      dryRun: kind.toggle("Connect, show the schema and a few rows, and write nothing."),
      metricsPort: kind.whole("Serve /metrics for Prometheus, and /health, on this port.", { max: 65535 }),
      metricsHost: kind.text("HOST", "The address on which to serve them. By default 127.0.0.1."),
      logFormat: kind.choice(["text", "json"], "With json, stderr has one object for each batch, warning and error."),
      json,
    },
    examples: [
      "ingest --from landing --table lake/users --key id --order-by updated",
      "ingest --from kafka://localhost:9092/pubmed --pipeline pubmed --trigger 30s",
    ],
  },
  publish: {
    summary: "Send the records of files to a Kafka topic, one message each",
    usage: "FILE_OR_FOLDER... --to kafka://HOST:PORT/TOPIC [FLAGS]",
    operand: { name: "FILE_OR_FOLDER", many: true },
    flags: {
      to: kind.text("URL", "The topic, as kafka://HOST:PORT/TOPIC."),
      key: kind.columns("The fields that make a JSON or CSV record's key. PubMed records are keyed by PMID."),
      format: kind.choice(["auto", "json", "csv", "tsv", "pubmed"], "How to read the files. By default by content."),
      ...READING,
      watch: kind.toggle("Go on sending the files that arrive, until stopped."),
      createTopic: kind.toggle("Create the topic if it is missing."),
      partitions: kind.whole("The partitions of a topic that is created. By default 1.", { min: 1, max: 100_000 }),
      ...KAFKA_FLAGS,
      json,
    },
    examples: [
      "publish baseline/ --to kafka://localhost:9092/pubmed --create-topic --partitions 3",
      "publish users.jsonl --to kafka://localhost:9092/users --key user_id",
    ],
  },
  show: {
    summary: "Print a table's rows",
    usage: "TABLE [FLAGS]",
    operand: TABLE,
    flags: {
      format: rowFormat,
      columns: kind.columns("Print only these columns."),
      where: kind.pairs("COL=VALUE", "Print only rows with this value. With no value, those where it is null."),
      limit: kind.whole("The most rows. By default 20 in a table, and all as jsonl or csv."),
      version: kind.whole("An earlier version."),
      timestamp,
    },
    examples: ["show lake/silver/article_author --where pub_year=1988 --columns pmid,last_name"],
  },
  sql: {
    summary: "Run a SQL query over tables, with DuckDB",
    usage: '"QUERY" --table NAME=TABLE[@VERSION]... [FLAGS]',
    operand: { name: "QUERY" },
    flags: {
      table: kind.pairs("NAME=TABLE[@VERSION]", "A table, and its name in the query."),
      format: rowFormat,
    },
    examples: ['sql "select pub_year, count(*) from t group by 1" --table t=lake/silver/article_author'],
  },
  status: {
    summary: "Describe a table: size, schema, partitions, positions and dead letters",
    usage: "TABLE [FLAGS]",
    operand: TABLE,
    flags: {
      from: kind.text("URL", "Also show how far the table lags behind kafka://HOST:PORT/TOPIC."),
      appId: kind.text("NAME", "The job whose lag to show. By default silt."),
      ...KAFKA_FLAGS,
      json,
    },
    examples: ["status lake/silver/article_author --from kafka://localhost:9092/pubmed"],
  },
  history: {
    summary: "List a table's commits, newest first",
    usage: "TABLE [FLAGS]",
    operand: TABLE,
    flags: { limit: kind.whole("The most commits. By default all that the log still has."), json },
    examples: ["history lake/silver/article_author --limit 10"],
  },
  "dead-letters": {
    summary: "List a table's unusable input by cause, or retry it",
    usage: "TABLE [--retry] [FLAGS]",
    operand: TABLE,
    flags: {
      json,
      retry: kind.toggle("Run the dead letters through the pipeline again, as the flags below define it."),
      ...PIPELINE_FLAGS,
    },
    examples: ["dead-letters lake/users", "dead-letters lake/users --retry --schema users.json"],
  },
  optimize: {
    summary: "Join a table's small files, sort them by key, and purge deleted rows",
    usage: "TABLE [FLAGS]",
    operand: TABLE,
    flags: { json },
    examples: ["optimize lake/silver/article_author"],
  },
  vacuum: {
    summary: "Find the files that no recent version needs, and with --execute delete them",
    usage: "TABLE [--execute] [FLAGS]",
    operand: TABLE,
    flags: {
      execute: kind.toggle("Delete the files. Without it they are only listed."),
      retain: kind.durationMs("Keep what any version this recent needs. By default the table's setting, or 7d."),
      force: kind.toggle("Allow less than the table's retention, which can break a running reader or writer."),
      json,
    },
    examples: ["vacuum lake/silver/article_author --retain 30d --execute"],
  },
  restore: {
    summary: "Bring back the rows, schema and positions of an earlier version",
    usage: "TABLE --version N|--timestamp TIME [FLAGS]",
    operand: TABLE,
    flags: { version: kind.whole("The version to bring back."), timestamp, json },
    examples: ["restore lake/silver/article_author --version 12"],
  },
} as const satisfies Record<string, Command>;

export type CommandName = keyof typeof COMMANDS;

/** What the command called `Name` is run with. */
export type Call<Name extends CommandName> = Invocation<typeof COMMANDS[Name]>;
