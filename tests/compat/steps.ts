/** Runs the steps of a scenario as a user would: through mod.ts and the command line, and nothing else. */
import assert from "node:assert/strict";
import { mkdirSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { ingest } from "../../mod.ts";
import { silt } from "../support/cli.ts";
import { topicName, topicUrl } from "../support/kafka.ts";
import { TOPIC } from "./topic.ts";

/** `settings` are the options that the table stores, so that a plain restart can leave them out. */
export type Step =
  | { files: Record<string, string> }
  | { ingest: Record<string, unknown>; settings?: object; interrupt?: boolean }
  | { cli: string[] };

/** Versions, batches and bytes are left out: how the work is cut into commits and files may change. */
const COUNTS = ["messages", "records", "rowsAdded", "rowsRemoved", "deadLetters", "retried", "recovered", "remaining"];
const LONG_AGO = new Date("2024-01-01");

export function hasSettings(step: Step): boolean {
  return "ingest" in step && Object.keys(step.settings ?? {}).length > 0;
}

/** Makes a landing file old enough to be taken without a wait. */
export function backdate(path: string): void {
  Deno.utimeSync(path, LONG_AGO, LONG_AGO);
}

/** Gives the outcome of each step that runs silt: its counts, and for a command its exit status and JSON fields. */
export async function runSteps(steps: readonly Step[], { folder, plain = false }) {
  const outcomes = [];
  for (const step of steps) {
    if ("files" in step) writeFiles(step.files, folder);
    else if ("cli" in step) outcomes.push(await runCommand(step.cli, folder));
    else outcomes.push(await runIngest({ ...step.ingest, ...(plain ? {} : step.settings) }, folder, step.interrupt));
  }
  return outcomes;
}

function writeFiles(files: Record<string, string>, folder: string): void {
  for (const [name, text] of Object.entries(files)) {
    const path = join(folder, name);
    mkdirSync(dirname(path), { recursive: true });
    Deno.writeTextFileSync(path, text);
    backdate(path);
  }
}

function locateSource(from: string, folder: string): string {
  if (from === "$TOPIC") return topicUrl(TOPIC);
  return from.startsWith("delta:") ? `delta:${join(folder, from.slice("delta:".length))}` : join(folder, from);
}

async function runIngest(options, folder: string, interrupt = false) {
  const stop = new AbortController();
  const report = await ingest({
    ...options,
    from: locateSource(options.from, folder),
    table: join(folder, options.table),
    pipeline: options.pipeline?.endsWith(".ts") ? resolve(folder, options.pipeline) : options.pipeline,
    workers: 0,
    signal: stop.signal,
    onBatch: () => interrupt && stop.abort(),
  });
  assert.equal(report.stopped, interrupt);
  return { step: `ingest into ${options.table}`, counts: pickCounts(report), fields: listFields(report) };
}

async function runCommand(words: string[], folder: string) {
  const topics = { $TOPIC: topicUrl(TOPIC), $NEW_TOPIC: topicUrl(topicName()) };
  const { code, stdout, stderr } = await silt(words.map((word) => topics[word] ?? word), { cwd: folder });
  assert.ok(code === 0 || code === 3, `silt ${words.join(" ")} exited with ${code}:\n${stderr}`);
  const result = JSON.parse(stdout);
  const counts = words[0] === "history" ? [] : [result].flat().map(pickCounts);
  return { step: `silt ${words[0]}`, code, counts, fields: listFields(result) };
}

function pickCounts(report) {
  return Object.fromEntries(COUNTS.filter((name) => name in report).map((name) => [name, report[name]]));
}

/** Each field of a JSON value with its type, such as `.causes[].count: number`. A null gives only the name. */
function listFields(value, path = ""): string[] {
  if (value === null) return [];
  if (typeof value !== "object") return [`${path}: ${typeof value}`];
  // The wording of advice, and whether there is any, is free to change.
  if (path.endsWith(".advice")) return [];
  const fields = Array.isArray(value)
    ? value.flatMap((each) => listFields(each, `${path}[]`))
    : Object.entries(value).flatMap(([name, each]) => [`${path}.${name}`, ...listFields(each, `${path}.${name}`)]);
  const unique = [...new Set(fields)];
  return unique.filter((field) => !unique.some((other) => other.startsWith(`${field}: `))).sort();
}

/** The outcomes must be the release's, except that a report may have gained fields. */
export function assertSameOutcomes(actual, expected): void {
  const withoutFields = ({ fields: _, ...rest }) => rest;
  assert.deepEqual(actual.map(withoutFields), expected.map(withoutFields));
  for (const [index, { step, fields }] of expected.entries()) {
    const present = actual[index].fields.flatMap((field) => [field, field.split(": ")[0]]);
    assert.deepEqual(fields.filter((field) => !present.includes(field)), [], `${step} has lost fields of its report`);
  }
}
