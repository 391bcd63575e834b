import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { cacheFolder, fillOnce, isFilled, run } from "./cache.ts";

const REQUIREMENTS = fileURLToPath(new URL("requirements.txt", import.meta.url));
const FOLDER = cacheFolder("venv", REQUIREMENTS);
const PYTHON = Deno.build.os === "windows" ? join(FOLDER, "Scripts", "python.exe") : join(FOLDER, "bin", "python");

/** The interpreter that has tools/requirements.txt installed, if an earlier run made it. */
export function cachedPython(): string | undefined {
  return isFilled(FOLDER) ? PYTHON : undefined;
}

/** Makes the virtual environment if need be, and returns its interpreter. */
export async function ensurePython({ signal }: { signal?: AbortSignal } = {}): Promise<string> {
  await fillOnce(FOLDER, async () => {
    const options = { need: "install Python 3.11 or later, with its venv module", signal };
    await run(["python3", "-m", "venv", FOLDER], options);
    await run([PYTHON, "-m", "pip", "install", "--quiet", "--requirement", REQUIREMENTS], options);
  });
  return PYTHON;
}
