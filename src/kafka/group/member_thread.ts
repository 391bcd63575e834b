/** The entry point of a member's own thread, where heartbeats go on however long the main thread is busy. */
import { parentPort, workerData } from "node:worker_threads";
import { messageOf, SiltError } from "../../errors.ts";
import type { MemberCommand, MemberEvent } from "./config.ts";
import { Member } from "./member.ts";

const emit = (event: MemberEvent) => parentPort!.postMessage(event);
const member = new Member(workerData, emit);

function reportFailure(error: unknown): void {
  const kind = error instanceof SiltError ? error.kind : "refused";
  emit({ failure: { kind, message: messageOf(error) } });
}

parentPort!.on("message", (command: MemberCommand) => {
  if ("commit" in command) member.queueCommit(command.commit);
  else member.leave();
});
member.run().catch(reportFailure).then(() => emit({ left: true }));
