/** Seeded records as untidy as users' are: nested, with optional fields, escapes, accents, long floats and times. */
import { Buffer } from "node:buffer";
import { draw, WORDS } from "./authors.ts";

const START_MS = Date.UTC(2025, 0, 1);
const KINDS = ["page_view", "page_view", "page_view", "search", "add_to_cart", "checkout", "refund"];
const CITIES = ["São Paulo", "Zürich", "Kraków", "Montréal", "東京", "Leeds", "Austin", "Lagos", "Malmö", "Pune"];
const ACCENTED = ["José", "Zoë", "Søren", "Françoise", "Łukasz", "Nguyễn"];
const AGENTS = [
  "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0",
  "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) Mobile/15E148",
  "shop-app/4.12 (Android 14)",
];
export const REGIONS = 50;

function pick<T>(items: readonly T[], n: number, salt: number): T {
  return items[draw(n, salt, items.length)];
}

const isOneIn = (count: number, n: number, salt: number) => draw(n, salt, count) === 0;
const hex = (n: number, salt: number) => draw(n, salt, 2 ** 32).toString(16).padStart(8, "0");
const timeMs = (n: number) => START_MS + n * 250 + draw(n, 40, 250);

/** From 0 to 1, with all 53 bits in use, so that it prints with 16 or 17 digits. */
function fraction(n: number, salt: number): number {
  return (draw(n, salt, 2 ** 26) * 2 ** 27 + draw(n, salt + 100, 2 ** 27)) / 2 ** 53;
}

function personName(person: number): string {
  const first = isOneIn(5, person, 41) ? pick(ACCENTED, person, 42) : WORDS[draw(person, 42, 3000)];
  return `${first} ${pick(WORDS, person, 43)}`;
}

function remark(n: number): string {
  const words = Array.from({ length: 3 + draw(n, 44, 6) }, (_, word) => WORDS[draw(n, 50 + word, 2000)].toLowerCase());
  return isOneIn(2, n, 45) ? `"${words[0]}", ${words.slice(1).join(" ")}\nà bientôt` : words.join(" ");
}

/** About 500 bytes of JSON. One event in 20 repeats the `id` of an earlier one, with a higher `seq`. */
export function nestedEvent(n: number): string {
  const person = draw(n, 1, 200_000);
  const items = Array.from({ length: draw(n, 2, 4) }, (_, item) => ({
    sku: `SKU-${draw(n, 10 + item, 40_000)}`,
    quantity: 1 + draw(n, 14 + item, 5),
    price: draw(n, 18 + item, 50_000) / 100,
  }));
  return JSON.stringify({
    id: n > 0 && isOneIn(20, n, 3) ? draw(n, 4, n) : n,
    seq: n,
    time: new Date(timeMs(n)).toISOString(),
    kind: pick(KINDS, n, 5),
    session: hex(n >> 2, 6) + hex(n >> 2, 7),
    user: {
      id: person,
      name: personName(person),
      email: isOneIn(4, person, 8) ? null : `${pick(WORDS, person, 43).toLowerCase()}${person}@example.com`,
      place: {
        city: pick(CITIES, person, 9),
        latitude: fraction(n, 22) * 180 - 90,
        longitude: fraction(n, 23) * 360 - 180,
      },
    },
    url: `https://shop.example.com/${WORDS[draw(n, 24, 300)].toLowerCase()}/${draw(n, 25, 40_000)}`,
    agent: pick(AGENTS, person, 26),
    items,
    tags: Array.from({ length: draw(n, 27, 4) }, (_, tag) => WORDS[draw(n, 28 + tag, 60)]),
    score: fraction(n, 32),
    mobile: isOneIn(3, person, 33),
    comment: isOneIn(4, n, 34) ? remark(n) : undefined,
    coupon: isOneIn(10, n, 35) ? { code: hex(n, 36).toUpperCase(), percent: 5 * (1 + draw(n, 37, 6)) } : undefined,
  });
}

export const CSV_HEADER = "id,time,customer,city,quantity,amount,score,comment";

/** About 100 bytes. Some comments are empty, and some are quoted, with commas, quotes and a line break inside. */
export function csvRow(n: number): string {
  const person = draw(n, 1, 200_000);
  const comment = isOneIn(4, n, 34) ? remark(n) : "";
  return [
    n,
    new Date(timeMs(n)).toISOString(),
    personName(person),
    pick(CITIES, person, 9),
    1 + draw(n, 2, 20),
    (draw(n, 3, 500_000) / 100).toFixed(2),
    fraction(n, 32),
    comment.includes('"') ? `"${comment.replaceAll('"', '""')}"` : comment,
  ].join(",");
}

/** Revision `seq` of one of the narrow rows. A key stays in its region, and neighbouring keys are in different ones. */
export function narrowRow(id: number, seq: number): string {
  return JSON.stringify({
    id,
    seq,
    region: `r${draw(id, 1, REGIONS)}`,
    name: personName(id),
    balance: draw(id, 2 + seq, 10_000_000) / 100,
  });
}

const connectField = (field: string, type: string, more: object = {}) => ({ type, optional: true, ...more, field });
const ROW_FIELDS = [
  connectField("id", "int64", { optional: false }),
  connectField("customer", "string"),
  connectField("city", "string"),
  connectField("quantity", "int32"),
  connectField("total", "bytes", {
    name: "org.apache.kafka.connect.data.Decimal",
    version: 1,
    parameters: { scale: "2", "connect.decimal.precision": "12" },
  }),
  connectField("score", "double"),
  connectField("paid", "boolean"),
  connectField("comment", "string"),
  connectField("updated_at", "int64", { name: "io.debezium.time.MicroTimestamp", version: 1 }),
];
const TIME_FIELDS = ["ts_ms", "ts_us", "ts_ns"].map((name) => connectField(name, "int64"));
const ENVELOPE_SCHEMA = JSON.stringify({
  type: "struct",
  fields: [
    connectField("before", "struct", { fields: ROW_FIELDS, name: "shop.public.orders.Value" }),
    connectField("after", "struct", { fields: ROW_FIELDS, name: "shop.public.orders.Value" }),
    connectField("source", "struct", {
      fields: [
        ...["version", "connector", "name", "snapshot", "db", "sequence", "schema", "table"]
          .map((name) => connectField(name, "string")),
        ...TIME_FIELDS,
        ...["txId", "lsn", "xmin"].map((name) => connectField(name, "int64")),
      ],
      name: "io.debezium.connector.postgresql.Source",
    }),
    connectField("transaction", "struct", {
      fields: [
        connectField("id", "string"),
        connectField("total_order", "int64"),
        connectField("data_collection_order", "int64"),
      ],
      name: "event.block",
    }),
    connectField("op", "string", { optional: false }),
    ...TIME_FIELDS,
  ],
  optional: false,
  name: "shop.public.orders.Envelope",
  version: 2,
});
const KEY_SCHEMA = JSON.stringify({
  type: "struct",
  fields: ROW_FIELDS.slice(0, 1),
  optional: false,
  name: "shop.public.orders.Key",
});

/**
 * Change `n` to one of `keys` PostgreSQL rows, as Debezium's JSON converter writes it: the key, a tab and the value.
 * One in 25 is a delete, which a tombstone follows on a line with no value.
 */
export function debeziumEvent(n: number, keys: number): string {
  const id = draw(n, 0, keys);
  const isDelete = isOneIn(25, n, 1);
  const cents = Buffer.alloc(3);
  cents.writeIntBE(draw(n, 3, 5_000_000), 0, 3);
  const row = {
    id,
    customer: personName(id),
    city: pick(CITIES, id, 9),
    quantity: 1 + draw(n, 2, 20),
    total: cents.toString("base64"),
    score: fraction(n, 32),
    paid: isOneIn(2, n, 4),
    comment: isOneIn(4, n, 34) ? remark(n) : null,
    updated_at: timeMs(n) * 1000 + draw(n, 5, 1000),
  };
  const lsn = 24_000_000 + n * 184;
  // `ts_ns` is past 2^53, so it is written as text.
  const times = `"ts_ms":${timeMs(n)},"ts_us":${row.updated_at},"ts_ns":${row.updated_at}${100 + draw(n, 6, 900)}`;
  const source = `{"version":"3.7.1.Final","connector":"postgresql","name":"shop","snapshot":"false","db":"shop",` +
    `"sequence":"[\\"${lsn - 184}\\",\\"${lsn}\\"]","schema":"public","table":"orders",${times},` +
    `"txId":${700 + (n >> 2)},"lsn":${lsn},"xmin":null}`;
  const images = isDelete ? `"before":{"id":${id}},"after":null` : `"before":null,"after":${JSON.stringify(row)}`;
  const payload = `{${images},"source":${source},"transaction":null,"op":"${isDelete ? "d" : "u"}",${times}}`;
  const key = `{"schema":${KEY_SCHEMA},"payload":{"id":${id}}}`;
  const event = `${key}\t{"schema":${ENVELOPE_SCHEMA},"payload":${payload}}`;
  return isDelete ? `${event}\n${key}\t` : event;
}
