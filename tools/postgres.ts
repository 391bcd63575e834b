/** A PostgreSQL server on loopback, with logical replication, from the system's own packages. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { SiltError } from "../src/errors.ts";
import { freePort } from "./broker.ts";
import { causeIn, run } from "./cache.ts";

const HOST = "127.0.0.1";
const USER = "postgres";
const DEBIAN_VERSIONS = "/usr/lib/postgresql";
const NEED = "install PostgreSQL 14 or later, with its server";

export interface Postgres extends AsyncDisposable {
  readonly host: string;
  readonly port: number;
  /** A superuser, who needs no password. The database has the same name. */
  readonly user: string;
  /** Runs a script in a session of its own, and returns the rows that it gives, a line each. An error ends it. */
  sql(script: string): Promise<string>;
}

/** Debian keeps the server's programs off the PATH, in a folder for each version. */
function findProgram(name: string): string {
  const versions = existsSync(DEBIAN_VERSIONS) ? [...Deno.readDirSync(DEBIAN_VERSIONS)].map((each) => each.name) : [];
  const newestFirst = versions.sort((a, b) => Number(b) - Number(a));
  return newestFirst.map((version) => join(DEBIAN_VERSIONS, version, "bin", name)).find(existsSync) ?? name;
}

/** Starts a server on temporary data, and resolves once it serves. */
export async function startPostgres(): Promise<Postgres> {
  const folder = await Deno.makeTempDir({ prefix: "silt-postgres-" });
  const data = join(folder, "data");
  const port = freePort();
  // The server refuses to run as root, so root runs it as the user that its package makes.
  const isRoot = Deno.uid() === 0;
  const asOwner = isRoot ? ["runuser", "-u", USER, "--"] : [];
  const runAsOwner = (name: string, ...args: string[]) => {
    return run([...asOwner, findProgram(name), "-D", data, ...args], { need: NEED });
  };
  const settings = [`listen_addresses=${HOST}`, `port=${port}`, "unix_socket_directories=", "wal_level=logical"];
  try {
    if (isRoot) await run(["chown", USER, folder], { need: NEED });
    await runAsOwner("initdb", "-U", USER, "-A", "trust", "-E", "UTF8", "--locale=C.UTF-8", "--no-sync");
    const options = [...settings, "fsync=off"].map((setting) => `-c ${setting}`).join(" ");
    await runAsOwner("pg_ctl", "-w", "-l", join(folder, "log"), "-o", options, "start");
  } catch (error) {
    await Deno.remove(folder, { recursive: true });
    throw error;
  }
  return {
    host: HOST,
    port,
    user: USER,
    sql: (script) => runScript(port, script),
    async [Symbol.asyncDispose]() {
      await runAsOwner("pg_ctl", "-w", "-m", "immediate", "stop");
      await Deno.remove(folder, { recursive: true });
    },
  };
}

async function runScript(port: number, script: string): Promise<string> {
  const args = ["-h", HOST, "-p", String(port), "-U", USER, "-X", "-q", "-A", "-t", "-v", "ON_ERROR_STOP=1"];
  const psql = new Deno.Command(findProgram("psql"), { args, stdin: "piped", stdout: "piped", stderr: "piped" })
    .spawn();
  // If psql ends before it has read everything, its own message says why.
  const sent = new Blob([script]).stream().pipeTo(psql.stdin).catch(() => {});
  const [{ success, stdout, stderr }] = await Promise.all([psql.output(), sent]);
  const decoder = new TextDecoder();
  if (!success) throw new SiltError("unavailable", `psql failed: ${causeIn(decoder.decode(stderr))}`);
  return decoder.decode(stdout).trimEnd();
}
