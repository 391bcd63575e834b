/** What an installed copy and the package both hold, beside the code. */
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import config from "../deno.json" with { type: "json" };

export const CHECKOUT = fileURLToPath(new URL("..", import.meta.url));

export const RUN_TIME_FILES = ["fixtures/pubmed", "LICENSE"];

/**
 * Writes the deno.json and deno.lock that the command runs with. `@silt/silt` resolves to `entry` in a pipeline file in
 * any folder, and libraries come from Deno's cache when they are first needed.
 */
export function writeRunTimeConfig(folder: string, entry: string): void {
  const { name, version, imports, unstable } = config;
  const content = { version, imports: { ...imports, [name]: entry }, unstable, nodeModulesDir: "none" };
  Deno.writeTextFileSync(join(folder, "deno.json"), `${JSON.stringify(content, null, 2)}\n`);
  Deno.copyFileSync(join(CHECKOUT, "deno.lock"), join(folder, "deno.lock"));
}
