import process from "node:process";
import { isMainThread } from "node:worker_threads";
import { SiltError } from "../../src/errors.ts";

export const scripted = {
  module: import.meta.url,
  name: "scripted",
  async *run(steps, open) {
    for (const step of steps) {
      if (step === "where") yield isMainThread ? "here" : "worker";
      else if (step === "refuse") throw new SiltError("input", "a bad record");
      else if (step === "crash") throw new TypeError("a bug");
      else if (step === "exit") process.exit(1);
      else if (step === "stream") yield* open(0);
      else if (step.counter) yield Atomics.add(new Int32Array(step.counter), 0, 1);
      else yield step;
    }
  },
};

export const idle = { module: import.meta.url, name: "idle", run: () => [] };
