/** The entry point of a worker thread. It runs one task at a time, a step for each request. */
import { parentPort } from "node:worker_threads";
import { buffersIn, type FromWorker, resultOf, type Step, stepOf, type Task, type ToWorker } from "./task.ts";

let outputs: AsyncGenerator<unknown> | undefined;
let deliver: ((chunk: Step) => void) | undefined;

function send(message: FromWorker): void {
  parentPort!.postMessage(message, [...buffersIn(message)]);
}

async function* open(stream: number): AsyncIterable<Uint8Array> {
  while (true) {
    const chunk = new Promise<Step>((resolve) => deliver = resolve);
    send({ pull: stream });
    const { done, value } = resultOf<Uint8Array>(await chunk);
    if (done) return;
    yield value;
  }
}

async function* run(module: string, name: string, input: unknown): AsyncGenerator<unknown> {
  const task: Task<unknown, unknown> = (await import(module))[name];
  yield* task.run(input, open);
}

parentPort!.on("message", async (message: ToWorker) => {
  if ("chunk" in message) return deliver!(message.chunk);
  if ("start" in message) outputs = run(message.start.module, message.start.name, message.start.input);
  send({ output: await stepOf(() => "stop" in message ? outputs!.return(undefined) : outputs!.next()) });
});
