/**
 * Writes the pin of the code around it to the folder in its argument. `tools/pin_release.ts` runs it inside an export
 * of the release, and `releases.ts` describes the files.
 */
import assert from "node:assert/strict";
import { cpSync, mkdirSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import * as library from "../../mod.ts";
import { produce } from "../support/kafka.ts";
import { assertSameLake, readLake } from "./lake.ts";
import { PROJECT, runProgram, unpack } from "./releases.ts";
import { SCENARIOS } from "./scenarios.ts";
import { assertSameOutcomes, hasSettings, runSteps } from "./steps.ts";
import { listCommands, listFlags, runExample } from "./surface.ts";
import { EARLY_MESSAGES, LATE_MESSAGES, TOPIC, withTopic } from "./topic.ts";

// It lies where a pin does in a clone, so that the stored programs find the release's mod.ts.
const pin = join(PROJECT, "fixtures/releases/new");
const readSource = (path: string) => Deno.readTextFileSync(join(PROJECT, path));

function write(path: string, text: string): void {
  mkdirSync(dirname(join(pin, path)), { recursive: true });
  Deno.writeTextFileSync(join(pin, path), text);
}

/** Indented, but with each row and each outcome on one line. */
function formatJson(value, indent = ""): string {
  if (typeof value !== "object" || JSON.stringify(value).length < 100) return JSON.stringify(value);
  const inner = `${indent}  `;
  if (Array.isArray(value)) {
    const lines = value.map((each) => inner + (each.lake ? formatJson(each, inner) : JSON.stringify(each)));
    return `[\n${lines.join(",\n")}\n${indent}]`;
  }
  const lines = Object.entries(value).map(([key, each]) => `${inner}"${key}": ${formatJson(each, inner)}`);
  return `{\n${lines.join(",\n")}\n${indent}}`;
}

function writeJson(path: string, value): void {
  write(path, `${formatJson(JSON.parse(JSON.stringify(value)))}\n`);
}

async function archiveTables(): Promise<void> {
  const root = await Deno.makeTempDir({ prefix: "silt-compat-" });
  for (const { name, before } of SCENARIOS) await runSteps(before, { folder: join(root, name) });
  for (const name of ["invoices", "pubmed", "user_profile"]) {
    cpSync(join(PROJECT, "fixtures", name), join(root, "programs/fixtures", name), { recursive: true });
  }
  await runProgram(["tar", "-czf", join(pin, "tables.tar.gz"), "--numeric-owner", ...readdirSync(root)], root);
  await Deno.remove(root, { recursive: true });
}

async function continueTables({ name, after }, { plain }) {
  await using copy = await unpack(pin, name);
  const before = await readLake(copy.folder);
  const outcomes = await runSteps(after, { folder: copy.folder, plain });
  return { before, outcomes, after: await readLake(copy.folder) };
}

async function recordScenario(scenario): Promise<void> {
  const result = await continueTables(scenario, { plain: true });
  assert.notDeepEqual(result.after, result.before, `the further steps of ${scenario.name} change nothing`);
  if (scenario.after.some(hasSettings)) {
    const withSettings = await continueTables(scenario, { plain: false });
    assertSameOutcomes(withSettings.outcomes, result.outcomes);
    assertSameLake(withSettings.after, result.after);
  }
  writeJson(`scenarios/${scenario.name}.json`, result);
}

async function recordFlags(): Promise<void> {
  const flags = {};
  for (const command of await listCommands()) flags[command] = await listFlags(command);
  writeJson("flags.json", flags);
}

/** Copies the examples and the code in docs/api.md. Gives those that can be run, each with its input. */
function storePrograms() {
  const programs = [];
  const inputIn = (text: string) => /--from (fixtures\/\w+)/.exec(text)?.[1];
  for (const name of readdirSync(join(PROJECT, "examples")).filter((name) => name.endsWith(".ts")).sort()) {
    const file = `examples/${name}`;
    const code = readSource(file);
    write(file, code);
    programs.push({ file, from: inputIn(code), chain: code.includes("Stage[]"), runs: Boolean(inputIn(code)) });
  }
  const blocks = readSource("docs/api.md").matchAll(/^```ts\n([^]*?)^```\n(?:\n```sh\n(.*))?/gm);
  for (const [index, [, code, command = ""]] of [...blocks].entries()) {
    const file = `api/${/^\/\/ (\w+\.ts)\n/.exec(code)?.[1] ?? `example_${index + 1}.ts`}`;
    write(file, code);
    programs.push({ file, from: inputIn(command), runs: true });
  }
  return programs;
}

/** A module that type-checks only while every export, and every member of an exported interface, exists. */
async function describeTypes(): Promise<string> {
  const { nodes } = JSON.parse(await runProgram([Deno.execPath(), "doc", "--json", "mod.ts"], PROJECT));
  const [{ symbols }] = Object.values(nodes);
  const lines = ['import type * as silt from "./mod.ts";', ""];
  for (const { name, declarations: [{ kind, def }] } of symbols) {
    const members = kind === "interface" ? [...def.properties ?? [], ...def.methods ?? []] : [];
    if (members.length === 0) {
      lines.push(`export type { ${name} } from "./mod.ts";`);
      continue;
    }
    const typeArguments = def.typeParams?.length ? `<${def.typeParams.map(() => "never").join(", ")}>` : "";
    const keys = members.map((member) => JSON.stringify(member.name)).join(" | ");
    lines.push(`export type ${name} = Pick<silt.${name}${typeArguments}, ${keys}>;`);
  }
  return `${lines.join("\n")}\n`;
}

async function recordLibrary(): Promise<void> {
  writeJson("exports.json", Object.fromEntries(Object.entries(library).map(([name, value]) => [name, typeof value])));
  write("mod.ts", 'export * from "../../../mod.ts";\n');

  const programs = storePrograms();
  const imports = programs.map(({ file }) => `import "./${file}";\n`).join("");
  write("types.ts", imports + await describeTypes());
  const results = [];
  for (const { runs, ...program } of programs) {
    if (runs) results.push({ ...program, ...await runExample(pin, program) });
  }
  writeJson("programs.json", results);
}

mkdirSync(pin, { recursive: true });
await withTopic(EARLY_MESSAGES, async () => {
  await archiveTables();
  await produce(TOPIC, LATE_MESSAGES);
  for (const scenario of SCENARIOS) await recordScenario(scenario);
});
await recordFlags();
await recordLibrary();
cpSync(pin, Deno.args[0], { recursive: true });
