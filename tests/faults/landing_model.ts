/**
 * A landing folder that is changed at random and ingested for real, beside a model of what the table must hold.
 * Every line has a number of its own, `n`. In a keyed table a line that is applied twice undoes a later one.
 */
import assert from "node:assert/strict";
import { cpSync, existsSync } from "node:fs";
import { basename } from "node:path";
import { gzipSync } from "node:zlib";
import { runIngest } from "../../src/ingest/ingest.ts";
import { LocalStorage } from "../../src/storage/local.ts";
import { land } from "../support/landing.ts";
import { rowsOf, tempDir } from "../support/tables.ts";

const ROUNDS = 6;
const KEYS = 12;

class World {
  place = 0;
  count = 0;
  /** `{ path, isPacked, isBroken }`. */
  files = [];
  /** The `n` of each row, for a keyed table by key. */
  rows = new Map();
  /** Between two runs a key is written once, so that the order of files does not matter. */
  freshKeys = new Set();
  steps = [];

  constructor(readonly dir, readonly random, readonly keyed) {}

  at(path = "") {
    return this.dir.path(`place${this.place}`, "in", path);
  }

  get table() {
    return this.dir.path(`place${this.place}`, "t");
  }

  lines() {
    return this.random.list(1 + this.random.below(2), () => {
      const n = ++this.count;
      let id = this.keyed ? this.random.below(KEYS) : n;
      while (this.freshKeys.has(id)) id++;
      this.freshKeys.add(id);
      this.rows.set(id, n);
      return `${JSON.stringify({ id, n })}\n`;
    }).join("");
  }

  create(path = `f${++this.count}.jsonl`, text = this.lines()) {
    land(this.at(path), text);
    this.files.push({ path });
    return this.files.at(-1);
  }

  grow(file) {
    const text = new TextEncoder().encode(this.lines());
    Deno.writeFileSync(this.at(file.path), file.isPacked ? gzipSync(text) : text, { append: true });
  }

  rename(file, path) {
    Deno.mkdirSync(this.at("old"), { recursive: true });
    Deno.renameSync(this.at(file.path), this.at(path));
    file.path = path;
  }
}

const CHANGES = {
  create: (world) => void world.create(),
  grow: (world, file) => world.grow(file),
  move: (world, file) => world.rename(file, `old/${basename(file.path)}`),
  rename: (world, file) => world.rename(file, `r${++world.count}.jsonl`),
  touch: (world, file) => Deno.utimeSync(world.at(file.path), 1e9 + world.count, 1e9 + world.count),
  link(world, file) {
    const link = world.random.pick([Deno.linkSync, Deno.symlinkSync]);
    link(world.at(file.path), world.at(`${world.random.pick(["a", "z"])}${++world.count}.jsonl`));
    file.isLinked = true;
  },
  rotate(world, file) {
    const { path } = file;
    if (world.random.chance(0.5)) world.grow(file);
    world.rename(file, `${path}.${++world.count}`);
    world.create(path);
  },
  copytruncate(world, file) {
    const { path } = file;
    if (world.random.chance(0.5)) world.grow(file);
    file.path = `${path}.${++world.count}`;
    Deno.copyFileSync(world.at(path), world.at(file.path));
    world.create(path);
  },
  gzip(world, file) {
    if (file.isPacked) return;
    if (world.random.chance(0.5)) world.grow(file);
    land(world.at(`${file.path}.gz`), gzipSync(Deno.readFileSync(world.at(file.path))));
    Deno.removeSync(world.at(file.path));
    Object.assign(file, { path: `${file.path}.gz`, isPacked: true });
  },
  /** The same content as a new file. Without the original it may well get that one's inode. */
  copy(world, file) {
    if (world.keyed || file.isPacked) return;
    const text = Deno.readTextFileSync(world.at(file.path));
    if (world.random.chance(0.5)) {
      Deno.removeSync(world.at(file.path));
      world.files.splice(world.files.indexOf(file), 1);
    }
    world.create(`c${++world.count}.jsonl`, text);
    for (const line of text.trim().split("\n")) world.rows.set(`copy ${++world.count}`, JSON.parse(line).n);
  },
  break(world) {
    world.create(`b${++world.count}.jsonl`, "{broken\n").isBroken = true;
  },
};

function changeFolder(world) {
  const { random } = world;
  const untouched = [...world.files];
  for (let count = 1 + random.below(3); count > 0 && untouched.length > 0; count--) {
    const [file] = untouched.splice(random.below(untouched.length), 1);
    const name = file.isBroken ? "correct" : random.pick(file.isLinked ? ["grow", "touch"] : Object.keys(CHANGES));
    world.steps.push(`${name} ${file.path}`);
    if (file.isBroken) land(world.at(file.path), world.lines());
    else CHANGES[name](world, file);
    file.isBroken = false;
  }
}

function ingestOnce(world, options = {}) {
  const pipeline = world.keyed ? { key: ["id"] } : {};
  const common = { from: world.at(), table: world.table, pipeline, settleMs: 0, workers: 0, onWarning() {} };
  return runIngest({ ...common, maxFilesPerTrigger: world.random.pick([1, 2, 100]), ...options });
}

/** Dies just before or just after one of its commits. */
async function crash(world) {
  let commitsLeft = world.random.below(2);
  const lands = world.random.chance(0.5);
  class Dying extends LocalStorage {
    override async create(path, bytes) {
      if (!path.endsWith(".json") || commitsLeft-- > 0) return await super.create(path, bytes);
      if (lands && commitsLeft === -1) await super.create(path, bytes);
      throw new Error("killed");
    }
    // A dead process cleans nothing up.
    override async delete() {}
  }
  const dying = ingestOnce(world, { storage: (location) => new Dying(location) });
  await dying.catch((error) => assert.match(error.message, /killed/));
}

async function check(world) {
  const inOrder = (numbers) => numbers.map(Number).sort((a, b) => a - b);
  const found = (await rowsOf(world.table)).map(({ n }) => n);
  assert.deepEqual(inOrder(found), inOrder([...world.rows.values()]), world.steps.join("; "));
}

export async function runLandingModel(random) {
  using dir = tempDir();
  const world = new World(dir, random, random.seed % 3 === 2);
  world.create();
  world.create();
  await ingestOnce(world);
  for (let round = 0; round < ROUNDS; round++) {
    world.freshKeys.clear();
    changeFolder(world);
    const run = random.pick(["run", "run", "crash", "race", world.keyed ? "run" : "replay"]);
    world.steps.push(run.toUpperCase());
    if (run === "crash") await crash(world);
    if (run === "race") await Promise.all([ingestOnce(world), ingestOnce(world)]);
    const report = await ingestOnce(world, run === "replay" ? { replayFrom: "earliest" } : {});
    assert.deepEqual(report.leftBehind, [], world.steps.join("; "));
    await check(world);

    // A copy would turn links into files of their own.
    if (!random.chance(0.2) || world.files.some(({ isLinked }) => isLinked)) continue;
    world.steps.push("COPY ALL");
    cpSync(dir.path(`place${world.place}`), dir.path(`place${++world.place}`), { recursive: true });
    assert.equal((await ingestOnce(world)).messages, 0, world.steps.join("; "));
  }
  const letters = existsSync(`${world.table}_dead_letters/_delta_log`)
    ? await rowsOf(`${world.table}_dead_letters`)
    : [];
  assert.equal(letters.length, world.files.filter(({ isBroken }) => isBroken).length, world.steps.join("; "));
}
