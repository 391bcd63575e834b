import { cachedPython } from "../../tools/venv.ts";

/** An interpreter that has `deltalake`, if there is one. */
export const pythonPath: string | undefined = Deno.env.get("SILT_PYTHON") || cachedPython();

/** Runs the text `script` with `args` as `sys.argv[1:]`, and returns its standard output. */
export async function python(script: string, ...args: string[]): Promise<string> {
  if (pythonPath === undefined) throw new Error('no Python: declare the test with testWith(["python"], ...)');
  const { success, code, signal, stdout, stderr } = await new Deno.Command(pythonPath, {
    args: ["-c", script, ...args],
    env: { PYTHONUTF8: "1" },
    stdin: "null",
  }).output();
  const decoder = new TextDecoder();
  if (!success) throw new Error(`Python ended with ${signal ?? code}:\n${decoder.decode(stderr)}`);
  return decoder.decode(stdout);
}
