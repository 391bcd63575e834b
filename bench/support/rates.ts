import { median } from "./measure.ts";

type Timer = <T>(work: () => Promise<T>) => Promise<T>;

const rates = new Map<string, number[]>();

/** A `Deno.bench` that also reports rows a second. `run` gives the part to measure to `time`, and returns its rows. */
export function rated(name: string, run: (time: Timer) => Promise<number>): void {
  rates.set(name, []);
  Deno.bench(name, { n: 10, warmup: 1 }, async (bench) => {
    let seconds = 0;
    const rows = await run(async (work) => {
      const startedMs = performance.now();
      bench.start();
      const result = await work();
      bench.end();
      seconds = (performance.now() - startedMs) / 1000;
      return result;
    });
    rates.get(name)!.push(rows / seconds);
  });
}

addEventListener("unload", () => {
  console.log();
  for (const [name, each] of rates) {
    if (each.length > 0) console.log(`${Math.round(median(each)).toLocaleString("en").padStart(12)} rows/s  ${name}`);
  }
});
