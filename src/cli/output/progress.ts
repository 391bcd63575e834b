/** How far long work is: one line that changes on a terminal, and a plain line now and then anywhere else. */
import { canShowLive, log, outputWidth, showLive } from "./terminal.ts";
import { byteSize, clipped, escaped, grouped, timeSpan } from "./text.ts";

export interface Step {
  /** What is being worked on. Another label starts the rate afresh. */
  readonly label: string;
  readonly unit: "messages" | "bytes";
  readonly done: number;
  readonly total: number;
  readonly detail?: string;
}

const LIVE_EVERY_MS = 200;
const PLAIN_EVERY_MS = 5000;
/** The rate is that of about this much of the recent past. */
const RATE_WINDOW_MS = 30_000;

export class ProgressLine {
  readonly #live = canShowLive();
  readonly #everyMs = this.#live ? LIVE_EVERY_MS : PLAIN_EVERY_MS;
  readonly #timer = setInterval(() => this.#show(), this.#everyMs);
  #step: Step | undefined;
  #samples: { atMs: number; done: number }[] = [];
  #shownMs = performance.now();
  #changedSinceShown = false;

  update(step: Step): void {
    const last = this.#step;
    const nowMs = performance.now();
    if (step.label !== last?.label || step.done < last.done) this.#samples = [{ atMs: nowMs, done: step.done }];
    this.#changedSinceShown ||= step.done !== last?.done || step.detail !== last.detail;
    this.#step = step;
    // Work that never leaves the thread idle keeps the timer from firing.
    if (nowMs - this.#shownMs > this.#everyMs * 1.5) this.#show();
  }

  [Symbol.dispose](): void {
    clearInterval(this.#timer);
    showLive("");
  }

  #show(): void {
    const step = this.#step;
    const samples = this.#samples;
    const nowMs = performance.now();
    this.#shownMs = nowMs;
    if (!step) return;
    while (samples.length > 1 && nowMs - samples[1].atMs > RATE_WINDOW_MS) samples.shift();
    const perSecond = (step.done - samples[0].done) * 1000 / Math.max(nowMs - samples[0].atMs, 1);
    samples.push({ atMs: nowMs, done: step.done });
    const text = describeStep(step, perSecond);
    if (this.#live) showLive(clipped(escaped(text), outputWidth(Deno.stderr) - 1));
    else if (this.#changedSinceShown && step.done < step.total) log("info", text);
    this.#changedSinceShown = false;
  }
}

/** For work whose size is not known: says how long it has taken, until it is disposed of. */
export function showElapsed(label: string): Disposable {
  const live = canShowLive();
  const startMs = performance.now();
  const timer = setInterval(() => {
    const text = `${timeSpan(performance.now() - startMs)} so far | ${label}`;
    if (live) showLive(clipped(text, outputWidth(Deno.stderr) - 1));
    else log("info", text);
  }, live ? LIVE_EVERY_MS : PLAIN_EVERY_MS);
  return {
    [Symbol.dispose]() {
      clearInterval(timer);
      showLive("");
    },
  };
}

/** The label comes last, since a narrow terminal cuts the end off. */
export function describeStep({ label, unit, done, total, detail }: Step, perSecond: number): string {
  const amount = unit === "bytes" ? byteSize : grouped;
  const noun = unit === "bytes" ? "" : ` ${unit}`;
  const parts: string[] = [];
  if (done >= total) {
    parts.push(`100% of ${amount(done)}${noun}`);
  } else {
    parts.push(`${Math.floor(done * 100 / total)}% of ${amount(total)}${noun}`);
    if (perSecond > 0) parts.push(`${amount(perSecond)}/s`, `${timeSpan((total - done) * 1000 / perSecond)} left`);
  }
  return [...parts, detail, label].filter(Boolean).join(" | ");
}
