/** The entry point of a member's own thread, where heartbeats go on however long the main thread is busy. */
import { parentPort, workerData } from "node:worker_threads";
import { messageOf, SiltError } from "../../errors.ts";
import type { FromMember, ToMember } from "./config.ts";
import { Member } from "./member.ts";

const tell = (news: FromMember) => parentPort!.postMessage(news);
const member = new Member(workerData, tell);
parentPort!.on("message", (order: ToMember) => "mirror" in order ? member.mirror(order.mirror) : member.leave());
member.run()
  .catch((error) =>
    tell({ failure: { kind: error instanceof SiltError ? error.kind : "refused", message: messageOf(error) } })
  )
  .then(() => tell({ left: true }));
