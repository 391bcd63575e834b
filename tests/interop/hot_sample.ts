/** A table whose files are compressed for speed: some rewritten by one merge after another, and one of rising longs. */
import { createTable } from "../../src/table/table.ts";
import { Random } from "../support/random.ts";

const SCHEMA = `id long, position integer, wide long, at timestamp, price decimal(15,2), ratio double, word string,
  text string, none string, tags array<string>`;

/** Returns the rows that it holds. */
export async function hotSample(location) {
  const random = new Random(3), table = await createTable(location, { schema: SCHEMA }), stored = new Map();
  const rowsOf = (id) => {
    const wide = random.chance(0.1) ? null : BigInt(random.below(2 ** 32) - 2 ** 31) << BigInt(random.pick([0, 31]));
    const at = new Date(1.7e12 + id).toISOString().replace("Z", "000Z");
    // Runs of up to 12 equal longs are longer than one snappy copy.
    return random.list(random.pick([1, 1, 2, 12]), (position) => ({
      id: BigInt(id),
      position,
      wide,
      at,
      price: `${random.below(1e9)}.25`,
      ratio: random.below(1000) / 8,
      word: `word ${random.below(2000)}`,
      text: random.chance(0.1) ? null : `é${random.below(2 ** 32)}`,
      none: null,
      tags: random.list(1 + random.below(2), () => `tag ${random.below(300)}`),
    }));
  };
  for (const step of [1, 5, 7]) {
    const rows = random.list(Math.floor(2000 / step), (n) => rowsOf(n * step)).flat();
    for (const row of rows) stored.set(`${row.id} ${row.position}`, row);
    await table.upsert(rows, { key: ["id", "position"] });
  }
  const rising = random.list(9000, (n) => rowsOf(10_000 + n)[0]);
  await table.append(rising);
  return [...stored.values(), ...rising];
}
