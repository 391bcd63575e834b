/** Programs and command lines that were written against a pinned release still work. */
import assert from "node:assert/strict";
import { join } from "node:path";
import * as library from "../../mod.ts";
import { silt } from "../support/cli.ts";
import { assertSameLake } from "./lake.ts";
import { listReleases, PROJECT, readJson, runProgram, unpack } from "./releases.ts";
import { listCommands, listFlags, runExample } from "./surface.ts";

/** A value for each placeholder of the help that is not free text. */
const SAMPLES = {
  "N": "1",
  "A,B": "a,b",
  "TIME": "2024-05-01T12:00:00Z",
  "DURATION": "30s",
  "JSON": '{"orders":{"0":23}}',
  "FILE": "fixtures/invoices/day1.jsonl",
};

function sampleValue(placeholder: string, round: number): string {
  const choices = placeholder.split("|");
  const choice = choices[round % choices.length];
  return SAMPLES[choice] ?? choice;
}

/**
 * Gives the parser all of a command's flags at once, and in further rounds each of their other choices. Two unknown
 * flags at the end keep the command from running. The parser reports the first fault, so that must be the first of them.
 */
async function checkParser(command: string, flags: Record<string, string>, cwd: string): Promise<void> {
  const rounds = Math.max(...Object.values(flags).map((placeholder) => placeholder.split("|").length));
  for (let round = 0; round < rounds; round++) {
    const args = Object.entries(flags).flatMap(([flag, value]) => value ? [flag, sampleValue(value, round)] : [flag]);
    const { code, stderr } = await silt([command, ...args, "--first-unknown", "--second-unknown"], { cwd });
    assert.equal(code, 2, stderr);
    assert.match(stderr, /--first-unknown/);
    assert.doesNotMatch(stderr, /--second-unknown/);
  }
}

for (const { name: release, pin } of listReleases()) {
  Deno.test(`every command, flag and choice of ${release} is in the help, and is accepted`, async (t) => {
    await using copy = await unpack(pin, "programs");
    const commands = await listCommands();
    for (const [command, flags] of Object.entries(readJson(pin, "flags.json"))) {
      await t.step(command, async () => {
        assert.ok(commands.includes(command), `silt --help lacks ${command}`);
        const today = await listFlags(command);
        assert.deepEqual(Object.keys(flags).filter((flag) => !(flag in today)), []);
        await checkParser(command, flags, copy.folder);
      });
    }
  });

  Deno.test(`mod.ts has every value that ${release} exported`, () => {
    for (const [name, type] of Object.entries(readJson(pin, "exports.json"))) {
      assert.equal(typeof library[name], type, name);
    }
  });

  Deno.test(`the exported types and the example programs of ${release} type-check`, async () => {
    const entry = join(PROJECT, "tests/compat/pinned_types.ts");
    assert.ok(Deno.readTextFileSync(entry).includes(`/${release}/types.ts"`), `${entry} must import this release`);
    await runProgram([Deno.execPath(), "check", "--config", join(PROJECT, "deno.json"), entry]);
  });

  Deno.test(`the example programs of ${release} print and write what they did`, async (t) => {
    for (const expected of readJson(pin, "programs.json")) {
      await t.step(expected.file, async () => {
        const { stdout, lake } = await runExample(pin, expected);
        assert.equal(stdout, expected.stdout);
        assertSameLake(lake, expected.lake);
      });
    }
  });
}
