/** Flags of `publish`. */
import * as kind from "../flag_kinds.ts";
import { KAFKA_FLAGS } from "./kafka.ts";
import { json } from "./output.ts";
import { READING_FLAGS } from "./reading.ts";

export const PUBLISH_FLAGS = {
  to: kind.text("URL", "The topic, as kafka://HOST:PORT/TOPIC."),
  key: kind.columns("The fields that make a JSON or CSV record's key. PubMed records are keyed by PMID."),
  format: kind.choice(["auto", "json", "csv", "tsv", "pubmed"], "How to read the files. By default by content."),
  ...READING_FLAGS,
  watch: kind.toggle("Go on sending the files that arrive, until stopped."),
  createTopic: kind.toggle("Create the topic if it is missing."),
  partitions: kind.whole("The partitions of a topic that is created. By default 1.", { min: 1, max: 100_000 }),
  ...KAFKA_FLAGS,
  json,
};
