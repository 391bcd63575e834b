// deno run -A mod.ts ingest --from fixtures/pubmed --table lake/medallion --pipeline examples/medallion.ts
import type { Pipeline, Stage } from "../mod.ts";

/** A revised or deleted citation is taken back out of the year that it was counted in. */
const authorshipsPerYear: Pipeline<{ pub_year: number | null }> = {
  schema: { pub_year: "integer" },
  transform: ({ pub_year }) => ({ pub_year }),
  aggregate: { groupBy: ["pub_year"], columns: { authorships: { count: "*" } } },
};

/** Each stage reads the table of the one before it. */
const stages: Stage[] = [
  { table: "bronze/pubmed", pipeline: "bronze" },
  { table: "silver/article_author", pipeline: "pubmed" },
  { table: "gold/authorships_per_year", pipeline: authorshipsPerYear },
];

export default stages;
