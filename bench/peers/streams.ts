/** Loads from Kafka into an empty table, in batches of 100,000 messages. */
import { basename, dirname } from "node:path";
import { ensureSpark } from "../../tools/spark.ts";
import { debeziumFile, nestedEventsFile } from "../support/data_sets.ts";
import { inProject, measure } from "../support/measure.ts";
import { benchBroker, orderTopic } from "../support/topics.ts";
import { type Entrant, peerScript, runContest, type Settings, siltIngest } from "./contest.ts";

const FLAT_MESSAGES = 2_000_000;
const NESTED_MESSAGES = 500_000;
const DEBEZIUM_EVENTS = 200_000;
const BATCH = ["--max-offsets-per-trigger", "100000"];

/** The topic is named after the file's cache folder, so a broker that outlives the run is filled only once. */
async function loadTopic(file: string, job: { script: string; flags: string[] }, settings: Settings): Promise<void> {
  await using broker = await benchBroker();
  const topic = basename(dirname(dirname(file)));
  const messages = (await measure(peerScript("fill_topic.py", broker.address, topic, file))).stdout.trim();
  const url = `kafka://${broker.address}/${topic}`;
  await runContest({
    entrants: [
      { name: "silt", command: (table) => siltIngest(url, table, ...BATCH, ...job.flags) },
      { name: "confluent", command: (table) => peerScript(job.script, broker.address, topic, messages, table) },
    ],
  }, settings);
}

export async function appendNested(settings: Settings): Promise<void> {
  const file = await nestedEventsFile(Math.round(NESTED_MESSAGES * settings.scale));
  await loadTopic(file, { script: "confluent_append.py", flags: [] }, settings);
}

export async function upsertDebezium(settings: Settings): Promise<void> {
  const file = await debeziumFile(2 * Math.round(DEBEZIUM_EVENTS * settings.scale / 2));
  const flags = ["--format", "debezium", "--key", "id", "--order-by", "source.lsn"];
  await loadTopic(file, { script: "confluent_debezium.py", flags }, settings);
}

export async function upsertFlat(peer: "confluent" | "spark", settings: Settings): Promise<void> {
  const spark = peer === "spark" && await ensureSpark();
  await using broker = await benchBroker();
  const { address } = broker;
  const keys = Math.round(FLAT_MESSAGES * settings.scale / 2);
  const topic = await orderTopic(address, { messages: 2 * keys, keys, partitions: 3 });
  const ingest = (table: string) =>
    siltIngest(`kafka://${address}/${topic}`, table, "--key", "id", "--order-by", "seq", ...BATCH);
  const entrants: Entrant[] = [
    { name: "silt rewriting", command: ingest },
    { name: "silt vectors", command: (table) => [...ingest(table), "--property", "delta.enableDeletionVectors=true"] },
    {
      name: peer,
      command: (table) =>
        spark
          ? [spark.python, inProject("bench/peers/spark_upsert.py"), spark.jars, address, topic, table]
          : peerScript("confluent_upsert.py", address, topic, String(2 * keys), table),
    },
  ];
  await runContest({ entrants }, settings);
}
