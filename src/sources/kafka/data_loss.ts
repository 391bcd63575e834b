import type { Positions } from "../source.ts";
import { describe, type KafkaCluster } from "../../kafka/client/cluster.ts";
import type { Gap, Lane } from "./fetch_buffer.ts";
import { positionName } from "./offsets.ts";

/** Sets the `gap` of each lane whose next offset lies outside its partition's log. */
export async function markGaps(cluster: KafkaCluster, lanes: readonly Lane[]): Promise<void> {
  const firsts = await cluster.offsets("earliest", lanes);
  const ends = await cluster.offsets("end", lanes);
  for (const lane of lanes) {
    const { name, nextOffset } = lane;
    const [first, end] = [firsts.get(name)!, ends.get(name)!];
    if (nextOffset < first) {
      const text = `offsets ${nextOffset} to ${first - 1} were removed before they were read`;
      lane.gap = { text: `${describe(lane)}: ${text}`, resumeOffset: first };
    } else if (nextOffset > end) {
      const text = `offsets ${end} to ${nextOffset - 1} were read but are no longer in the log, ` +
        "so the topic was re-created or cut short";
      lane.gap = { text: `${describe(lane)}: ${text}`, resumeOffset: first };
    }
  }
}

/** Partitions that were read and are gone, by position name. A topic only loses partitions by being re-created. */
export function vanishedPartitions(cluster: KafkaCluster, positions: Positions): Map<string, Gap> {
  const gaps = new Map<string, Gap>();
  for (const [topic, { length }] of Map.groupBy(cluster.partitions, ({ topic }) => topic)) {
    for (let partition = length;; partition++) {
      const name = positionName(topic, partition);
      const position = positions.get(name);
      if (position === undefined) break;
      if (position < 0) continue;
      const text = `offsets 0 to ${position} were read but the partition is gone, so the topic was re-created`;
      gaps.set(name, { text: `${describe({ topic, partition, name })}: ${text}`, resumeOffset: 0 });
    }
  }
  return gaps;
}
