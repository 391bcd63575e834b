import type { Snapshot } from "../log/snapshot.ts";
import type { Source } from "../sources/source.ts";
import type { IngestContext } from "./context.ts";
import type { Plan } from "./plan/plan.ts";
import type { RunMetrics } from "./run_metrics.ts";

/** An ingest whose source is open. The loop and a rebuild both start from this. */
export interface IngestRun {
  readonly context: IngestContext;
  readonly source: Source;
  readonly metrics: RunMetrics;
  /** The plan for a version of the table. */
  planFor(table: Snapshot | null): Promise<Plan>;
}
