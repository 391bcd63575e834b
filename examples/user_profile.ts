// deno run -A mod.ts ingest --from fixtures/user_profile --table lake/users --pipeline examples/user_profile.ts
import { type Pipeline, remove } from "../mod.ts";

interface ProfileEvent {
  user_id: number;
  update_type: "new" | "update" | "delete";
  /** Seconds since 1970, whole or fractional. */
  timestamp: number;
  /** MM/dd/yyyy. */
  dob?: string | null;
  sex?: string;
  gender?: string;
  first_name?: string;
  last_name?: string;
  address?: { street_address?: string; city?: string; state?: string; zip?: string | number } | null;
}

/** The latest profile of each user, in whatever order the events come. Add `--soft-delete` if deletes can overtake updates. */
const pipeline: Pipeline<ProfileEvent> = {
  format: "json",
  schema: `user_id long, dob date, sex string, gender string, first_name string, last_name string,
    street_address string, city string, state string, zip string, updated timestamp`,
  key: ["user_id"],
  orderBy: "updated",
  transform({ user_id, update_type, timestamp, dob, sex, gender, first_name, last_name, address }) {
    const updated = isoTime(timestamp);
    if (update_type === "delete") return remove({ user_id, updated });
    if (update_type !== "new" && update_type !== "update") throw new Error(`unknown update_type "${update_type}"`);
    const { street_address, city, state, zip } = address ?? {};
    return {
      user_id,
      dob: dob ? isoDate(dob) : null,
      sex,
      gender,
      first_name,
      last_name,
      street_address,
      city,
      state,
      zip,
      updated,
    };
  },
};

export default pipeline;

/** A `Date` would drop the microseconds, and two events within a millisecond would tie. */
function isoTime(seconds: number): string {
  const micros = Math.round(Number.parseFloat(String(seconds)) * 1e6), ms = Math.floor(micros / 1000);
  if (!Number.isFinite(micros)) throw new Error(`timestamp must be seconds since 1970, not ${seconds}`);
  return new Date(ms).toISOString().replace("Z", `${String(micros - ms * 1000).padStart(3, "0")}Z`);
}

function isoDate(text: string): string {
  const [, month, day, year] = /^(\d\d?)\/(\d\d?)\/(\d{4})$/.exec(text) ?? [];
  if (!year) throw new Error(`dob must be MM/dd/yyyy, not "${text}"`);
  return `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}`;
}
