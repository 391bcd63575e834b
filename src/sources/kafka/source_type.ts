/** Kafka topics as a source. The position `kafka:TOPIC:PARTITION` is the last offset consumed, or -1 before offset 0. */
import { parseKafkaUrl } from "../../kafka/config/url.ts";
import type { LogStart, Source, SourceOptions } from "../source.ts";
import {
  describeReplay,
  type OpenRequest,
  type ReplayRequest,
  type SourceSettings,
  type SourceType,
  type Subscription,
} from "../source_type.ts";
import { partitionNamed, positionName } from "./offsets.ts";
import { sourceOptionsFor } from "./source_options.ts";

export const kafkaSourceType: SourceType = {
  kind: "kafka",
  measure: "offset",
  label: "a Kafka source",
  noun: "message",
  unit: "messages",
  ownSettings: ["maxOffsetsPerTrigger", "startingOffsets", "startingTimestamp", "group"],
  matches: (from) => /^kafka:/i.test(from),
  open,
  subscribe,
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
  const url = parseKafkaUrl(request.settings.from);
  return await openKafkaSource(url, await sourceOptionsFor(request, url.topics));
}

async function subscribe(settings: SourceSettings, options: SourceOptions): Promise<Subscription> {
  const { KafkaSubscription } = await import("./subscription.ts");
  return await KafkaSubscription.open(settings, options);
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
