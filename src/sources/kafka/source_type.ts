/** Kafka topics as a source. The position `kafka:TOPIC:PARTITION` is the last offset consumed, or -1 before offset 0. */
import { SiltError } from "../../errors.ts";
import type { LogStart, Offsets, Source } from "../source.ts";
import { describeReplay, type OpenRequest, type ReplayRequest, type SourceType } from "../source_type.ts";
import { partitionNamed, positionName } from "./offsets.ts";

export const kafkaSourceType: SourceType = {
  kind: "kafka",
  measure: "offset",
  label: "a Kafka source",
  noun: "message",
  unit: "messages",
  ownSettings: ["maxOffsetsPerTrigger", "startingOffsets", "startingTimestamp", "group"],
  matches: (from) => /^kafka:/i.test(from),
  open,
  positionName: (topic, partition) => positionName(topic, partition!),
  replayCursors,
  describe: (positions) =>
    positions.map((stored) => {
      const { topic, partition } = partitionNamed(stored.name);
      const place = stored.position < 0 ? "at the start" : `offset ${stored.position}`;
      return `topic ${topic} partition ${partition}: ${place}${describeReplay(stored)}`;
    }),
};

async function open(request: OpenRequest): Promise<Source> {
  const { openKafkaSource } = await import("./source.ts");
  const { parseKafkaUrl } = await import("../../kafka/config/url.ts");
  const { settings, bounded, warn } = request;
  const { maxOffsetsPerTrigger, onDataLoss, group, kafka } = settings;
  const url = parseKafkaUrl(settings.from);
  warnOfUnusedStart(request, url.topics);
  return await openKafkaSource(url, {
    bounded,
    warn,
    startingOffsets: await startingOffsetsFor(request, url.topics),
    startingTimestampMs: settings.startingTimestamp?.getTime(),
    maxOffsetsPerTrigger,
    onDataLoss,
    group,
    kafka,
  });
}

function startedTopics({ destination }: OpenRequest): Set<string> {
  const names = [...destination.positions.keys()].filter((name) => name.startsWith("kafka:"));
  return new Set(names.map((name) => partitionNamed(name).topic));
}

/** It is no error, because a service is restarted with the flags that it was first started with. */
function warnOfUnusedStart(request: OpenRequest, topics: readonly string[]): void {
  const { startingOffsets, startingTimestamp } = request.settings;
  if (startingOffsets === undefined && startingTimestamp === undefined) return;
  const started = startedTopics(request);
  const isNamed = (topic: string) => typeof startingOffsets !== "object" || Object.hasOwn(startingOffsets, topic);
  const unaffected = topics.filter((topic) => started.has(topic) && isNamed(topic));
  if (unaffected.length === 0) return;
  const flag = startingOffsets === undefined ? "--starting-timestamp" : "--starting-offsets";
  request.warn(
    `${flag} has no effect on ${unaffected.length > 1 ? "topics" : "topic"} ${unaffected.join(", ")}: ` +
      "reading goes on from the table's positions; to read from an earlier point again, use --replay-from",
  );
}

async function startingOffsetsFor(
  request: OpenRequest,
  topics: readonly string[],
): Promise<"earliest" | "latest" | Offsets | undefined> {
  const { settings, destination } = request;
  if (settings.startingOffsets !== "lineage") return settings.startingOffsets;
  if (!destination.view) {
    throw new SiltError(
      "usage",
      `--starting-offsets lineage needs an existing table, and there is none at ${destination.location}`,
    );
  }
  const started = startedTopics(request);
  // The scan is costly, and a topic that has positions needs no start.
  if (topics.every((topic) => started.has(topic))) return "earliest";
  const { offsetsAfterLineage } = await import("./lineage_offsets.ts");
  return await offsetsAfterLineage(destination.view, topics);
}

async function replayCursors(source: Source, { from, stored }: ReplayRequest): Promise<Map<string, number>> {
  const start: LogStart = from instanceof Date ? { timestampMs: from.getTime() } : from;
  const starts = await source.resolve!(start);
  const isChosen = (name: string) => {
    if (from === "earliest" || from instanceof Date) return true;
    const { topic, partition } = partitionNamed(name);
    return Object.hasOwn(from, topic) && Object.hasOwn(from[topic], partition);
  };
  const cursors = new Map<string, number>();
  for (const { name, position, replayingFrom = Infinity } of stored) {
    const cursor = starts.get(name);
    if (cursor === undefined || cursor >= position || !isChosen(name)) continue;
    // A replay that is still under way is not cut short by a later start.
    cursors.set(name, Math.min(cursor, replayingFrom));
  }
  return cursors;
}
