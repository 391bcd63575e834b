// deno run -A mod.ts ingest --from fixtures/invoices --table lake/rewards --pipeline examples/customer_rewards.ts
import type { Pipeline } from "../mod.ts";
import type { Invoice } from "./invoice.ts";

const POINTS_PER_UNIT = 0.02;

/** Each card's total and its points. The source may be invoices, or `delta:` and a `records` table of them. */
const pipeline: Pipeline<Invoice> = {
  schema: { CustomerCardNo: "string", amount: "double", points: "double" },
  // A long column of an upstream table comes as a bigint.
  transform: ({ CustomerCardNo, TotalAmount }) => ({
    CustomerCardNo,
    amount: TotalAmount,
    points: Number(TotalAmount ?? 0) * POINTS_PER_UNIT,
  }),
  aggregate: {
    groupBy: ["CustomerCardNo"],
    columns: { TotalAmount: { sum: "amount" }, TotalPoints: { sum: "points" } },
  },
};

export default pipeline;
