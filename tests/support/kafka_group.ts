import kafkajs from "kafkajs";
import { withAdmin } from "./kafka.ts";

/** What Kafka's tools would show: the partitions of each member, or null during a rebalance. */
export function sharesOf(groupId: string): Promise<number[][] | null> {
  return withAdmin(async (admin) => {
    const [{ state, members }] = (await admin.describeGroups([groupId])).groups;
    if (state !== "Stable" && members.length > 0) return null;
    const decode = kafkajs.AssignerProtocol.MemberAssignment.decode;
    return members.map(({ memberAssignment }) => Object.values(decode(memberAssignment).assignment).flat());
  });
}

/** The group's offset for each partition in turn, with -1 for none. */
export function offsetsOf(groupId: string, topic: string, where: { address?: string } = {}): Promise<number[]> {
  return withAdmin(async (admin) => {
    const [{ partitions }] = await admin.fetchOffsets({ groupId, topics: [topic] });
    return partitions.toSorted((a, b) => a.partition - b.partition).map(({ offset }) => Number(offset));
  }, where);
}

/** Runs scenarios that mostly wait side by side, each as a step of `t`. */
export async function sideBySide(t: Deno.TestContext, scenarios: Record<string, () => Promise<void>>): Promise<void> {
  const lax = { sanitizeOps: false, sanitizeResources: false, sanitizeExit: false };
  await Promise.all(Object.entries(scenarios).map(([name, fn]) => t.step({ name, fn, ...lax })));
}
