/** The entry point of a worker thread. It takes each run of a task as many steps further as it has credit for. */
import { parentPort, workerData } from "node:worker_threads";
import { Wakeup } from "../async.ts";
import { freeBuffers, listArrays } from "../buffers.ts";
import {
  costOf,
  type Envelope,
  isLastStep,
  type Numbered,
  post,
  type Reply,
  type Request,
  resultOf,
  type Step,
  stepOf,
  type StreamRange,
  type Task,
  type TaskCall,
} from "./task.ts";

interface Run {
  credit: number;
  isStopped: boolean;
  readonly credited: Wakeup;
  onChunk?: (chunk: Step) => void;
}

const sent = new Int32Array(workerData as SharedArrayBuffer);
const runs = new Map<number, Run>();
/** Brief runs go one after another. Side by side, all would end late, and each would need memory of its own. */
let lastBriefWork = Promise.resolve();

function send(reply: Numbered<Reply>, arrays?: readonly ArrayBufferView[]): void {
  post(parentPort!, reply, arrays);
  Atomics.add(sent, 0, 1);
}

async function* open(run: number, stream: number, range?: StreamRange): AsyncIterable<Uint8Array> {
  while (true) {
    const { promise: chunk, resolve } = Promise.withResolvers<Step>();
    runs.get(run)!.onChunk = resolve;
    send({ run, pull: stream, range });
    const { done, value } = resultOf<Uint8Array>(await chunk);
    if (done) return;
    yield value;
    if (range) return;
  }
}

async function* start(run: number, { module, name, input }: TaskCall) {
  const task: Task<unknown, unknown> = (await import(module))[name];
  yield* task.run(input, (stream, range) => open(run, stream, range));
  freeBuffers(task.spent?.(input));
}

async function drive(id: number, run: Run, call: TaskCall): Promise<void> {
  const generator = start(id, call);
  const spendCredit = async () => {
    while (run.credit > 0 && runs.has(id)) {
      const output = await stepOf(() => run.isStopped ? generator.return(undefined) : generator.next());
      if (isLastStep(output)) runs.delete(id);
      const arrays = listArrays(output);
      const cost = costOf(arrays);
      run.credit -= cost;
      send({ run: id, output, cost }, arrays);
    }
  };
  while (runs.has(id)) {
    if (run.credit <= 0) await run.credited.wait();
    if (call.isBrief) lastBriefWork = lastBriefWork.then(spendCredit);
    await (call.isBrief ? lastBriefWork : spendCredit());
  }
}

parentPort!.on("message", (envelope: Envelope<Request>) => {
  const request = envelope.get(0)!;
  if ("chunk" in request) return runs.get(request.run)?.onChunk?.(request.chunk);
  if (request.start) runs.set(request.run, { credit: 0, isStopped: false, credited: new Wakeup() });
  // Credit may cross the run's last step on its way.
  const run = runs.get(request.run);
  if (!run) return;
  run.credit += request.credit;
  run.isStopped ||= request.stop === true;
  if (request.start) drive(request.run, run, request.start);
  else run.credited.notify();
});
