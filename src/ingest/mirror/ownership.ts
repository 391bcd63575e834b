/**
 * Keeps two topics from sharing a table by accident, as `public.orders` and `audit.orders` would under `lake/{table}`.
 * A table belongs to the topic whose positions it has, so the answer is the same after a restart and in every process.
 */
import { SiltError } from "../../errors.ts";
import type { Snapshot } from "../../log/snapshot.ts";
import { sourceTypeOfPosition } from "../../sources/registry.ts";
import type { SourceType } from "../../sources/source_type.ts";
import { deadLettersLocation } from "../../table/companions.ts";
import { PIPELINE_PROPERTY } from "../plan/stored_config.ts";
import { storedPositions } from "../positions/positions.ts";

export interface Route {
  readonly topic: string;
  readonly table: string;
}

export interface Surroundings {
  /** Of all the topics, this one among them. */
  readonly routes: readonly Route[];
  readonly appId: string;
  readonly sourceType: SourceType;
  latest(table: string): Promise<Snapshot | null>;
}

const ADVICE = "put {topic} in --table, or narrow --from";

/** Refuses a table that is, or might as well be, another topic's. True if it has this topic's positions already. */
export async function checkOwnership({ topic, table }: Route, surroundings: Surroundings): Promise<boolean> {
  const { routes, appId, sourceType, latest } = surroundings;
  const refuse = (problem: string) => new SiltError("usage", problem);
  const snapshot = await latest(table);
  const names = (snapshot ? storedPositions(snapshot) : [])
    .filter((each) => each.appId === appId && sourceTypeOfPosition(each.name) === sourceType)
    .map(({ name }) => name);
  if (names.includes(sourceType.positionName!(topic, 0))) return true;
  if (names.length > 0) {
    throw refuse(`${table} is the table of another topic, with the position ${names[0]}; ${ADVICE}`);
  }

  const rival = routes.find((each) => each.table === table && each.topic !== topic);
  if (rival) throw refuse(`topic ${rival.topic} would go to ${table} too; ${ADVICE}`);

  const suffix = deadLettersLocation("");
  const path = table.replace(/\/+$/, "");
  const advice = "end --table with text of your own, as in lake/{topic}/data";
  if (path.endsWith(suffix)) {
    const base = path.slice(0, -suffix.length);
    const isTaken = routes.some((each) => deadLettersLocation(each.table) === path) || await latest(base);
    if (isTaken) throw refuse(`${path} is where the dead letters of ${base} go; ${advice}`);
  }
  const beside = await latest(deadLettersLocation(table));
  if (beside && PIPELINE_PROPERTY in beside.properties) {
    throw refuse(`its dead letters would go to ${deadLettersLocation(table)}, which is a table of its own; ${advice}`);
  }
  return false;
}
