import { setImmediate } from "node:timers/promises";

/**
 * Runs `work` with a clock and a `Math.random` that depend on `random` alone. Time jumps to the next timer whenever
 * nothing else can run, so back-offs cost nothing and the same seed gives the same interleaving.
 */
export async function inVirtualTime(random, work) {
  const timers = new Map();
  let nowMs = 1_800_000_000_000, lastId = 0, finished = false;
  const replaced = [
    [globalThis, "setTimeout", (wake, ms = 0) => (timers.set(++lastId, { wake, atMs: nowMs + ms }), lastId)],
    [globalThis, "clearTimeout", (id) => timers.delete(id)],
    [Date, "now", () => Math.floor(nowMs)],
    [performance, "now", () => nowMs],
    [Math, "random", () => random.below(2 ** 32) / 2 ** 32],
  ].map(([owner, name, stand]) => {
    const original = owner[name];
    owner[name] = stand;
    return () => owner[name] = original;
  });
  try {
    const result = work();
    result.catch(() => {}).then(() => finished = true);
    for (let steps = 0; await setImmediate() ?? !finished; steps++) {
      if (steps > 1e6) throw new Error("the simulation does not end");
      const [next] = [...timers].sort(([, a], [, b]) => a.atMs - b.atMs);
      if (!next) continue;
      timers.delete(next[0]);
      nowMs = Math.max(nowMs, next[1].atMs);
      next[1].wake();
    }
    return await result;
  } finally {
    for (const restore of replaced) restore();
  }
}
