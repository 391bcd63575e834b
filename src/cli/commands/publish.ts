import { sleep } from "../../async.ts";
import { isKind, messageOf, SiltError } from "../../errors.ts";
import { loadFormat } from "../../pipelines/formats.ts";
import { openFolderSource } from "../../sources/folder/source.ts";
import { type KafkaProducer, openKafkaProducer } from "../../kafka/producer/producer.ts";
import { type KafkaUrl, parseKafkaUrl } from "../../kafka/config/url.ts";
import type { FileBatch, FileContent, Source } from "../../sources/source.ts";
import type { Call } from "../args/commands.ts";
import { usageError } from "../args/parser.ts";
import { nearby, sameCommandWith } from "../output/hints.ts";
import { kafkaOf } from "../args/options.ts";
import { ProgressLine } from "../output/progress.ts";
import { publishFile } from "../../publish/file_messages.ts";
import { stopOnSignals } from "../signals.ts";
import { EXIT, log, print, printJson, warn } from "../output/terminal.ts";
import { byteSize, counted, timeSpan } from "../output/text.ts";

type Flags = Call<"publish">["flags"];

const WATCH_EVERY_MS = 500;
/** A watch may run for months. */
const MAX_LISTED_FAILURES = 1000;
/** A wrong --key makes every record bad. */
const MAX_WARNINGS_PER_FILE = 10;

export async function run({ operands, flags }: Call<"publish">): Promise<number> {
  const startMs = performance.now();
  const { to, watch = false } = flags;
  if (!to) throw usageError("publish needs --to kafka://HOST:PORT/TOPIC");
  if (flags.partitions && !flags.createTopic) throw usageError("--partitions needs --create-topic");
  if (flags.format === "pubmed" && flags.key) throw usageError("PubMed records are keyed by PMID; leave out --key");
  const url = parseKafkaUrl(to);
  // Wrong options and paths are found before a topic is created.
  await loadFormat(flags.format ?? "auto", flags);
  const sources: Source<FileBatch>[] = [];
  for (const path of new Set(operands)) {
    const settleMs = watch ? undefined : 0;
    sources.push(await openFolderSource(path, { bounded: !watch, changedFiles: "take", settleMs, warn }));
  }

  const totals = await publishAll(sources, { url, flags });
  const report = { topic: url.topics[0], ...totals, durationMs: Math.round(performance.now() - startMs) };
  const { messages, files, bytes, failedFiles, badRecords, stopped } = report;
  if (files + failedFiles === 0 && !stopped) warn("there are no files to publish");
  const sent = `${counted(messages, "message")} from ${counted(files, "file")} (${byteSize(bytes)})`;
  await (flags.json ? printJson(report) : print([
    `${stopped ? "Stopped after sending" : "Sent"} ${sent} to topic ${report.topic} in ${timeSpan(report.durationMs)}.`,
    ...failedFiles > 0 ? [`${counted(failedFiles, "file")} could not be sent.`] : [],
    ...badRecords > 0 ? [`Left out ${counted(badRecords, "bad record")}.`] : [],
  ]));
  // Unlike an ingest, a publish that is cut short cannot go on from where it was.
  if (stopped) return watch ? EXIT.done : EXIT.failed;
  return failedFiles + badRecords > 0 ? EXIT.inputSetAside : EXIT.done;
}

async function connect(url: KafkaUrl, flags: Flags): Promise<KafkaProducer> {
  const { createTopic, partitions = 1 } = flags;
  const kafka = await kafkaOf(flags);
  try {
    return await openKafkaProducer(url, { createPartitions: createTopic ? partitions : undefined, kafka, warn });
  } catch (error) {
    if (createTopic || !isKind(error, "not-found")) throw error;
    throw new SiltError("not-found", `${messageOf(error)}; to create it, run: ${sameCommandWith("--create-topic")}`);
  }
}

async function publishAll(sources: readonly Source<FileBatch>[], { url, flags }: { url: KafkaUrl; flags: Flags }) {
  const producer = await connect(url, flags);
  using stop = stopOnSignals("the file under way may have been sent in part");
  using progress = new ProgressLine();
  const { signal } = stop;
  const totals = {
    files: 0,
    bytes: 0,
    messages: 0,
    failedFiles: 0,
    badRecords: 0,
    failures: [] as { file: string; reason: string }[],
  };
  let doneBytes = 0;

  const send = async (file: FileContent, total: number) => {
    const before = totals.messages;
    const name = nearby(file.location);
    const onProgress = (share: number) => {
      const detail = counted(totals.messages, "message");
      progress.update({ label: url.topics[0], unit: "bytes", done: doneBytes + share * file.sizeBytes, total, detail });
    };
    const list = (reason: string) => {
      if (totals.failures.length < MAX_LISTED_FAILURES) totals.failures.push({ file: file.location, reason });
    };
    let bad = 0;
    const onBadRecord = (reason: string) => {
      totals.badRecords++;
      list(reason);
      if (++bad <= MAX_WARNINGS_PER_FILE) warn(`left out of ${name}: ${reason}`);
    };
    const onSent = (count: number) => totals.messages += count;
    try {
      if (!await publishFile(file, producer, { ...flags, signal, onProgress, onSent, onBadRecord })) return;
      if (bad > MAX_WARNINGS_PER_FILE) {
        warn(`left out of ${name}: ${counted(bad - MAX_WARNINGS_PER_FILE, "more bad record")}`);
      }
      totals.files++;
      totals.bytes += file.sizeBytes;
      if (flags.watch) log("info", `Sent ${counted(totals.messages - before, "message")} from ${name}`);
    } catch (error) {
      if (!isKind(error, "input") && !isKind(error, "conflict")) throw error;
      const reason = messageOf(error);
      warn(`cannot publish ${name}: ${reason}`);
      totals.failedFiles++;
      list(reason);
    }
    onProgress(1);
    doneBytes += file.sizeBytes;
  };

  const taken = sources.map(() => new Map<string, number>());
  try {
    if (flags.watch) log("info", "Watching for files. Ctrl-C stops.");
    do {
      // Reading ahead in every source makes the total known from the start.
      const batches = [];
      for (const [at, source] of sources.entries()) batches.push(await source.read(taken[at], signal));
      const total = batches.reduce((sum, batch) => sum + (batch ? batch.taken + batch.remaining : 0), doneBytes);
      for (const [at, source] of sources.entries()) {
        for (let batch = batches[at]; batch; batch = await source.read(taken[at], signal)) {
          for (const [name, fingerprint] of batch.positions) {
            if (taken[at].has(name)) warn(`${name.replace("file:", "")} has changed, and is published again in full`);
            taken[at].set(name, fingerprint);
          }
          for (const { value } of batch.messages) if (!signal.aborted) await send(value, total);
        }
      }
      if (flags.watch) await sleep(WATCH_EVERY_MS, signal);
    } while (flags.watch && !signal.aborted);
  } finally {
    await producer.close();
  }
  return { ...totals, stopped: signal.aborted };
}
