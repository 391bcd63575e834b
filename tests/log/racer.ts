// One of the processes that race in commit_test.ts. It adds 1 to a shared counter, again and again.
import { openTable } from "../../src/table/table.ts";

const [location, name, times] = Deno.args;
const table = await openTable(location);
await table.append([{ name, count: 0 }]);
// Both must have started before either goes on.
for (let tries = 0; tries < 3000 && (await table.describe()).version < 2; tries++) {
  await new Promise((resolve) => setTimeout(resolve, 10));
}
for (let i = 0; i < Number(times); i++) {
  await table.merge([{ name: "shared", count: 1 }, { name }], {
    on: ["name"],
    whenMatched: [{ update: ({ count }) => ({ count: Number(count) + 1 }) }],
    whenNotMatched: [{ insert: true }],
  });
}
