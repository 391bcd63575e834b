import { toText } from "../../columnar/values.ts";
import { DEFAULT_APP_ID } from "../../ingest/positions/positions.ts";
import { partitionNamed } from "../../sources/kafka/offsets.ts";
import { kafkaSourceType } from "../../sources/kafka/source_type.ts";
import { SOURCE_TYPES, sourceTypeOfPosition } from "../../sources/registry.ts";
import { lagOf } from "../../sources/source.ts";
import type { Call } from "../args/commands.ts";
import { flagName, usageError } from "../args/parser.ts";
import { nearby } from "../output/hints.ts";
import { storeAt } from "./open.ts";
import { kafkaOf } from "../args/options.ts";
import { leftBehindLines } from "../output/left_behind.ts";
import { schemaLines } from "../output/schema_lines.ts";
import { type PartitionSize, type Status, statusOf, totalOf } from "./status_facts.ts";
import { bold, EXIT, outputWidth, print, printJson, warn } from "../output/terminal.ts";
import { byteSize, clipped, counted, escaped, grouped, widthOf } from "../output/text.ts";

interface Lag {
  readonly topic: string;
  readonly partition: number;
  /** The last offset consumed. Null if the table has none. */
  readonly position: number | null;
  /** The last offset in the partition. */
  readonly end: number;
  readonly lag: number;
}

const MAX_BARS = 12;
const MAX_BAR_WIDTH = 40;
const MAX_POSITIONS = 24;
const BAR_ENDS = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];

export async function run({ operands: [location], flags }: Call<"status">): Promise<number> {
  if (flags.from && !kafkaSourceType.matches(flags.from)) {
    throw usageError("status --from takes kafka://HOST:PORT/TOPIC");
  }
  const [stray] = Object.keys(flags).filter((option) => option !== "json");
  if (stray && !flags.from) throw usageError(`${flagName(stray)} needs --from kafka://HOST:PORT/TOPIC`);
  const store = await storeAt(location);
  const snapshot = await store.log.current();
  const status = await statusOf(store, snapshot);
  const lag = flags.from ? await measureLag(status, flags) : undefined;
  if (flags.json) {
    await printJson({ ...status, ...lag && { lag } });
    return EXIT.done;
  }
  const width = outputWidth();
  const section = (title: string, lines: string[]) => lines.length > 0 ? ["", bold(title), ...lines] : [];
  const indented = (lines: string[]) => lines.map((line) => clipped(`  ${escaped(line)}`, width));
  const size = [counted(status.rows, "row"), byteSize(status.bytes), counted(status.files, "file")];
  await print([
    bold(escaped(nearby(status.table))),
    `  version ${status.version}${status.timestamp ? `, committed ${shortTime(status.timestamp)}` : ""}`,
    `  ${[...size, counted(status.deadLetters, "dead letter")].join(", ")}`,
    ...section("Schema", schemaLines({ ...status, fields: snapshot.fields }, width)),
    ...section(escaped(`Rows by ${status.partitionBy.join(", ")}`), indented(barChart(status.partitions, width - 2))),
    ...section("Positions", indented(capLines(positionLines(status.positions)))),
    ...section(
      `Lag: ${counted(lag?.reduce((sum, each) => sum + each.lag, 0) ?? 0, "offset")}`,
      indented(capLines(lagLines(lag))),
    ),
    ...section("Left behind", leftBehindLines(status.leftBehind).map(escaped)),
    ...section("Advice", status.advice.map((line) => `  ${line}`)),
  ]);
  return EXIT.done;
}

async function measureLag({ positions }: Status, flags: Call<"status">["flags"]): Promise<Lag[]> {
  const { from, appId = DEFAULT_APP_ID } = flags;
  const { openKafkaSource } = await import("../../sources/kafka/source.ts");
  const source = await openKafkaSource(from!, { bounded: true, kafka: await kafkaOf(flags), warn });
  try {
    const stored = new Map(positions.filter((each) => each.appId === appId).map((each) => [each.name, each.position]));
    // The ends come first, because that call fails soon in an outage where the other would wait.
    const ends = await source.ends();
    const firsts = await source.resolve("earliest");
    return [...ends].map(([name, end]) => {
      const { topic, partition } = partitionNamed(name);
      const position = stored.get(name) ?? null;
      return {
        topic,
        partition,
        position,
        end,
        lag: lagOf(end, position ?? firsts.get(name)),
      };
    }).sort((a, b) => a.topic === b.topic ? a.partition - b.partition : a.topic < b.topic ? -1 : 1);
  } finally {
    await source.close();
  }
}

function shortTime(time: string | number): string {
  return `${new Date(time).toISOString().slice(0, 19).replace("T", " ")} UTC`;
}

function capLines(lines: string[]): string[] {
  if (lines.length <= MAX_POSITIONS) return lines;
  return [...lines.slice(0, MAX_POSITIONS), `… and ${grouped(lines.length - MAX_POSITIONS)} more, which --json lists`];
}

/** Neighbours share a bar when there are too many for one screen. */
export function barChart(partitions: readonly PartitionSize[], width: number): string[] {
  const labelOf = ({ values }: PartitionSize) => escaped(Object.values(values).map(toText).join("/"));
  const isNull = partitions.length > 0 && Object.values(partitions.at(-1)!.values).every((value) => value === null);
  const ranged = isNull ? partitions.slice(0, -1) : partitions;
  const perBar = Math.ceil(ranged.length / MAX_BARS);
  const groups = [...Map.groupBy(ranged, (_, at) => Math.floor(at / perBar)).values()];
  const bars = [...groups, ...isNull ? [partitions.slice(-1)] : []].map((group) => ({
    label: clipped(labelOf(group[0]) + (group.length > 1 ? ` … ${labelOf(group.at(-1)!)}` : ""), Math.ceil(width / 2)),
    rows: totalOf(group).rows,
  }));
  const labelWidth = Math.max(...bars.map(({ label }) => widthOf(label)));
  const most = Math.max(1, ...bars.map(({ rows }) => rows));
  const room = Math.max(1, Math.min(MAX_BAR_WIDTH, width - labelWidth - grouped(most).length - 4));
  return bars.map(({ label, rows }) => {
    const eighths = Math.ceil(rows / most * room * 8);
    const bar = "█".repeat(eighths >> 3) + BAR_ENDS[eighths & 7];
    return `${label}${" ".repeat(labelWidth - widthOf(label))}  ${
      grouped(rows).padStart(grouped(most).length)
    }  ${bar}`;
  });
}

function positionLines(positions: Status["positions"]): string[] {
  return [...Map.groupBy(positions, ({ appId }) => appId)].flatMap(([appId, ofJob]) => {
    const byName = ofJob.toSorted((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
    const byType = Map.groupBy(byName, ({ name }) => sourceTypeOfPosition(name)!);
    const lines = SOURCE_TYPES.flatMap((type) => byType.has(type) ? type.describe(byType.get(type)!) : []);
    return lines.map((line) => appId === DEFAULT_APP_ID ? line : `[${appId}] ${line}`);
  });
}

function lagLines(lags: readonly Lag[] = []): string[] {
  return lags.map(({ topic, partition, position, end, lag }) => {
    const state = position === null ? ", never read" : position > end ? ", but the table is past its end" : "";
    return `topic ${topic} partition ${partition}: ${grouped(lag)}${state}`;
  });
}
