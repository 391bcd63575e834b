import { parseDuration } from "../../duration.ts";
import { ingestAll } from "../../ingest/chain.ts";
import { hasPlaceholder } from "../../ingest/mirror/table_template.ts";
import { deadLettersLocation } from "../../table/companions.ts";
import type { BatchReport, Counts, IngestReport } from "../../ingest/report.ts";
import { isStream, type Listeners, type RunOptions } from "../../ingest/run_options.ts";
import { kafkaSourceType } from "../../sources/kafka/source_type.ts";
import { sourceTypeOf } from "../../sources/registry.ts";
import type { Workers } from "../../workers/pool.ts";
import type { Call } from "../args/commands.ts";
import { usageError } from "../args/parser.ts";
import { guessLines } from "../output/guesses.ts";
import { commandLine, nearby } from "../output/hints.ts";
import { Metrics, serveMetrics } from "../output/metrics.ts";
import { kafkaOf, optionsOf } from "../args/options.ts";
import { leftBehindLines } from "../output/left_behind.ts";
import { ProgressLine } from "../output/progress.ts";
import { introduceSample, sampleOptions } from "./sample.ts";
import { stopOnSignals } from "../signals.ts";
import { EXIT, log, logAsJson, print, printJson, warn } from "../output/terminal.ts";
import { byteSize, counted, escaped, grouped, timeSpan } from "../output/text.ts";

type Options = Parameters<typeof ingestAll>[0];

export async function ingestWith({ flags }: Call<"ingest">, pool: Workers): Promise<number> {
  const { json, from, dryRun, logFormat, metricsPort, metricsHost, kafkaConfig, kafkaOption, ...rest } = flags;
  if (logFormat === "json") logAsJson();
  if (metricsHost && metricsPort === undefined) throw usageError("--metrics-host needs --metrics-port");
  const fromKafka = kafkaSourceType.matches(from ?? "");
  if (!fromKafka && (kafkaConfig || kafkaOption)) {
    throw usageError("Kafka settings need --from kafka://HOST:PORT/TOPIC");
  }
  const options: Options = {
    ...optionsOf(rest),
    ...from === undefined ? await sampleOptions(flags) : { from },
    kafka: fromKafka ? await kafkaOf(flags) : undefined,
    onWarning: warn,
    pool,
  };
  const { table } = options;
  if (table !== undefined && hasPlaceholder(table)) return await mirror({ ...options, table }, flags);
  if (dryRun) return await (await import("./dry_run.ts")).dryRun(options, { json });
  const batchesWithInput = new Map<string, number>();
  const onBatch = ({ table, messages, rowsRemoved }: BatchReport) => {
    if (messages + rowsRemoved > 0) batchesWithInput.set(table, (batchesWithInput.get(table) ?? 0) + 1);
  };
  const reports = await ingestWithProgress({ ...options, onBatch }, flags, ingestAll);
  if (json) await printJson(reports.length === 1 ? reports[0] : reports);
  else {
    await print(reports.flatMap((report, stage) => {
      const noun = stage === 0 ? sourceTypeOf(options.from).noun : "change";
      return summaryOf(report, { noun, batches: batchesWithInput.get(report.table) ?? 0, rebuild: options.rebuild });
    }));
    if (from === undefined && !reports[0].stopped) await introduceSample(reports[0].table);
  }
  const setAside = reports.some(({ deadLetters, leftBehind }) => deadLetters + leftBehind.length > 0) &&
    !reports.some(({ stopped }) => stopped);
  return setAside ? EXIT.inputSetAside : EXIT.done;
}

async function mirror(options: RunOptions, flags: Call<"ingest">["flags"]): Promise<number> {
  const { describeFailure, printMirror, printMirrorPreview } = await import("./mirror.ts");
  if (flags.dryRun) {
    const { previewMirror } = await import("../../ingest/mirror/preview.ts");
    return await printMirrorPreview(await previewMirror(options), flags);
  }
  const { runMirror } = await import("../../ingest/mirror/mirror.ts");
  const reports = await ingestWithProgress(options, flags, (watched, metrics) => {
    return runMirror({
      ...watched,
      onHealth(report) {
        metrics?.setFailed(report.table, report.error !== null);
        if (report.error) log("error", describeFailure(report));
        else log("info", `topic ${report.topic} is being ingested again`);
      },
    });
  });
  return await printMirror(reports, flags);
}

async function ingestWithProgress<Given extends Options, Report>(
  options: Given,
  flags: Call<"ingest">["flags"],
  ingest: (options: Given, metrics: Metrics | undefined) => Promise<Report[]>,
): Promise<Report[]> {
  using stop = stopOnSignals("the table is whole, and the next run goes on from its last commit");
  using progress = new ProgressLine();
  const { signal } = stop;
  const { metricsPort: port, metricsHost: host } = flags;
  const metrics = port === undefined ? undefined : new Metrics();
  using _server = metrics && serveMetrics(metrics, { port: port!, host, stopping: signal });
  const streaming = isStream(options);
  if (streaming) log("info", `Looking for new input every ${options.trigger}. Ctrl-C stops.`);
  const limitsRate = streaming && (options.maxOffsetsPerTrigger ?? options.maxFilesPerTrigger) !== undefined;
  const intervalMs = limitsRate ? parseDuration(options.trigger!, "--trigger") : 0;
  let lastBatchMs = 0;
  const listeners: Listeners = {
    onProgress({ table, rows, batchSize, backlog, ...step }) {
      metrics?.addTable(table);
      // Batches that take longer than the interval follow each other with no wait.
      const waits = intervalMs > lastBatchMs && backlog > 0 && batchSize > 0;
      const limit = waits ? { batchSize, backlog, periodMs: intervalMs } : undefined;
      progress.update({ ...step, limit, label: nearby(table), detail: counted(rows, "row") });
    },
    onBatch(batch) {
      options.onBatch?.(batch);
      metrics?.addBatch(batch);
      lastBatchMs = batch.durationMs;
      if (flags.logFormat === "json") log("info", "batch", batch);
      else if (streaming) log("info", describeBatch(batch));
    },
    onLag: metrics && ((table, lag) => metrics.setLag(table, lag)),
    onOldestUnread: metrics && ((table, timestampMs) => metrics.setOldestUnread(table, timestampMs)),
  };
  return await ingest({ ...options, ...listeners, signal }, metrics);
}

function describeRows({ rowsAdded, rowsRemoved }: Counts): string {
  return `${counted(rowsAdded, "row")} added, ${grouped(rowsRemoved)} removed`;
}

function describeBatch(batch: BatchReport): string {
  const failed = batch.deadLetters > 0 ? `, ${counted(batch.deadLetters, "dead letter")}` : "";
  const work = `${counted(batch.records, "record")}, ${describeRows(batch)}${failed}`;
  return `${nearby(batch.table)} version ${batch.version}: ${work} (${timeSpan(batch.durationMs)})`;
}

interface SummaryOptions {
  /** What a message of the source is called. */
  readonly noun: string;
  /** The batches that had input. The report also counts those that only moved offsets. */
  readonly batches: number;
  /** A rebuild puts any number of batches into one commit. */
  readonly rebuild?: boolean;
}

function summaryOf(report: IngestReport, { noun, batches, rebuild }: SummaryOptions): string[] {
  const { version, commits, deadLetters, leftBehind, stopped } = report;
  const table = nearby(report.table);
  const state = version === null ? `${table} was not created` : `${table} is at version ${version}`;
  const read = `${counted(report.messages, noun)} (${byteSize(report.bytes)}, ${counted(report.records, "record")})`;
  const otherCommits = commits - batches;
  const lines: string[] = [];
  if (batches === 0) {
    const made = commits === 0
      ? "no commit was made"
      : `${counted(commits, "commit")} changed only offsets or metadata`;
    lines.push(`${stopped ? "Stopped" : "Nothing new to ingest"}: ${made}, and ${state}.`);
  } else {
    const steps = rebuild ? counted(batches, "commit") : counted(batches, "batch", "batches");
    lines.push(
      `${stopped ? "Stopped after" : "Ingested"} ${read} in ${steps} and ${timeSpan(report.durationMs)}.`,
      `${state}: ${describeRows(report)}.`,
    );
    if (otherCommits > 0) lines.push(`${counted(otherCommits, "more commit")} changed only offsets or metadata.`);
  }
  if (deadLetters > 0) {
    lines.push(
      `${counted(deadLetters, "dead letter")} went to ${nearby(deadLettersLocation(report.table))}. To see why:`,
      `  ${commandLine("dead-letters", table)}`,
    );
  }
  if (leftBehind.length > 0) {
    lines.push(`${counted(leftBehind.length, noun)} left behind:`, ...leftBehindLines(leftBehind));
  }
  return [...lines, ...guessLines(report), ...report.advice].map(escaped);
}
