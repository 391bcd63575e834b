import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { pythonPath } from "./python.ts";

/** `java` is for a test that starts a broker of its own or runs Kafka's Java client. */
export type Need = "kafka" | "python" | "data" | "kcat" | "java";

/** The folder of public test data. Empty if there is none, in which case tests that need `data` are skipped. */
export const testData: string = Deno.env.get("SILT_TEST_DATA") ?? "";

function onPath(program: string): boolean {
  return (Deno.env.get("PATH") ?? "").split(delimiter).some((folder) => existsSync(join(folder, program)));
}

const LACKS: Record<Need, () => string | false> = {
  kafka: () => !Deno.env.get("KAFKA_BROKERS") && "no Kafka broker; use deno task test, or set KAFKA_BROKERS",
  python: () => !pythonPath && "no Python with deltalake; use deno task test, or set SILT_PYTHON",
  data: () => !testData && "no public test data; set SILT_TEST_DATA",
  kcat: () => !onPath("kcat") && "kcat is not installed",
  java: () => !(onPath("java") && onPath("mvn")) && "Java or Maven is not installed",
};

/**
 * Declares a test that needs something from outside. Without it the test is skipped, with the reason in its name.
 * In CI it fails instead, unless all that it lacks is the data, which is not part of the project.
 */
export function testWith(needs: readonly Need[], name: string, fn: (t: Deno.TestContext) => unknown): void {
  const lacking = needs.filter((need) => LACKS[need]());
  const reason = lacking.map((need) => LACKS[need]()).join(", and ");
  const required = Deno.env.get("CI") === "true" && lacking.some((need) => need !== "data");
  const ignore = lacking.length > 0 && !required;
  Deno.test({
    name: ignore ? `${name} (skipped: ${reason})` : name,
    ignore,
    async fn(t) {
      if (required) throw new Error(`CI must run this test, but: ${reason}`);
      await fn(t);
    },
  });
}
