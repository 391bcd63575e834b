import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { cacheFolder, fillOnce, isFilled, run } from "./cache.ts";

const REQUIREMENTS = fileURLToPath(new URL("requirements.txt", import.meta.url));

function pythonIn(folder: string): string {
  return Deno.build.os === "windows" ? join(folder, "Scripts", "python.exe") : join(folder, "bin", "python");
}

/** The interpreter that has tools/requirements.txt installed, if an earlier run made it. */
export function cachedPython(): string | undefined {
  const folder = cacheFolder("venv", REQUIREMENTS);
  return isFilled(folder) ? pythonIn(folder) : undefined;
}

/** Makes a virtual environment if need be, by default that of the tests, and returns its interpreter. */
export async function ensurePython(
  { signal, name = "venv", requirements = REQUIREMENTS }: {
    signal?: AbortSignal;
    name?: string;
    requirements?: string;
  } = {},
): Promise<string> {
  const folder = cacheFolder(name, requirements);
  await fillOnce(folder, async () => {
    const options = { need: "install Python 3.11 or later, with its venv module", signal };
    await run(["python3", "-m", "venv", folder], options);
    await run([pythonIn(folder), "-m", "pip", "install", "--quiet", "--requirement", requirements], options);
  });
  return pythonIn(folder);
}
