/** A real PostgreSQL, mirrored through Debezium and Kafka while sessions write to it and Connect and silt are killed. */
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { sleep } from "../../src/async.ts";
import { startConnect } from "../../tools/connect.ts";
import { startPostgres } from "../../tools/postgres.ts";
import { silt, startSilt } from "../support/cli.ts";
import { deltalakeQueries } from "../support/delta_reader.ts";
import { brokers } from "../support/kafka.ts";
import { testWith } from "../support/needs.ts";
import { Random } from "../support/random.ts";
import { assertSameRows, rowsOf, tempDir } from "../support/tables.ts";

const SESSIONS = 3;
const CATCH_UP_TIMEOUT_MS = 240_000;

const SCHEMA = `
create extension hstore;
create type mood as enum ('calm', 'cross');
create sequence ids;
-- Text that does not compress, so that 100 words of it are stored apart from their row.
create function words(n int) returns text[] language sql volatile
  as 'select array_agg(md5(random()::text)) from generate_series(1, n)';
create function essay() returns text language sql volatile as $$ select array_to_string(words(100), ' ') $$;
create function numbers() returns int[] language sql volatile
  as 'select array_agg((random() * 1e9)::int) from generate_series(1, 700)';
create function uuids() returns uuid[] language sql volatile
  as 'select array_agg(gen_random_uuid()) from generate_series(1, 180)';

create table customers (
  id int primary key default nextval('ids'), name text not null, visits int not null default 0,
  balance numeric(10, 2), bio text, photo bytea, profile jsonb, tags text[], scores int[], refs uuid[], attrs hstore
);
create table samples (
  id bigint primary key default nextval('ids'), small smallint, ratio real, weight double precision, exact numeric,
  ok boolean, day date, clock time, at timestamp, at_ms timestamp(3), zoned timestamptz, span interval, uid uuid,
  feeling mood, host inet, code char(4), label varchar(20), doc json, size int default 7
);
create table order_lines (order_id int, line int, quantity int, primary key (order_id, line));
create table audit (entry int default nextval('ids'), note text);
create table signals (id varchar(42) primary key, type varchar(32), data varchar(2048));
create table beats (id serial primary key);
create publication silt for all tables;
`;

const NEW_CUSTOMER = `insert into customers (name, balance, bio, photo, profile, tags, scores, refs, attrs)
  values ('Wren Tärn', random() * 1000, essay(), essay()::bytea, jsonb_build_object('about', essay()), words(100),
    numbers(), uuids(), hstore('about', essay()));`;
const NEW_SAMPLE = `insert into samples values (default, random() * 100, 1.5, random(), round(random()::numeric, 9),
  random() < 0.5, date '1960-01-01' + (random() * 30000)::int, '01:02:03.5', clock_timestamp(), clock_timestamp(),
  clock_timestamp(), '36 hours', gen_random_uuid(), 'calm', '192.0.2.1', 'ab', E'Moss "O\\'Fen"\\n', '{"a": [1]}', null);`;

const instant = (column) => `to_char(${column}, 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"')`;
const finite = (column) => `greatest(least(${column}, '9999-12-31 23:59:59.999999'), '0001-01-01')`;

/** For each table, its columns, with the SQL that gives a value as JSON has it from `deltalake`. */
const COLUMNS = {
  customers: {
    ...asTheyAre("id", "name", "visits", "bio", "tags", "scores", "refs", "tier"),
    balance: "balance::text",
    photo: "replace(encode(photo, 'base64'), E'\\n', '')",
    profile: "profile::text",
    attrs: "replace(attrs::jsonb::text, '\": \"', '\":\"')",
  },
  samples: {
    ...asTheyAre("id", "small", "ratio", "weight", "ok", "uid", "feeling", "host", "code", "label", "size"),
    // Debezium drops the trailing zeros of a number with no fixed scale.
    exact: "trim_scale(exact)::text",
    day: finite("day"),
    clock: "(extract(epoch from clock) * 1e6)::bigint",
    span: "(extract(epoch from span) * 1e6)::bigint",
    at: instant(finite("at")),
    at_ms: instant(finite("at_ms::timestamp")),
    zoned: instant(finite("zoned at time zone 'UTC'")),
    doc: "doc::text",
  },
  order_lines: asTheyAre("order_id", "line", "quantity"),
  audit: asTheyAre("entry", "note"),
};

function asTheyAre(...names) {
  return Object.fromEntries(names.map((name) => [name, name]));
}

/** It changes at most one row of each table, always in one order, so that sessions cannot deadlock. */
function transaction(random: Random, { isAltered }) {
  const oneOf = (table) => `where id = (select id from ${table} order by id offset ${random.below(12)} limit 1);`;
  const line = `${random.below(10)}, ${random.below(3)}`;
  const customer = random.pick([
    NEW_CUSTOMER,
    NEW_CUSTOMER,
    `update customers set visits = visits + 1 ${oneOf("customers")}`,
    `update customers set bio = ${random.pick(["essay()", "null", "'short'"])} ${oneOf("customers")}`,
    `update customers set id = nextval('ids') ${oneOf("customers")}`,
    `delete from customers ${oneOf("customers")}`,
    isAltered ? `update customers set visits = 5000000000, balance = 1.2345, tier = 'gold' ${oneOf("customers")}` : "",
  ]);
  const infinity = random.pick(["'infinity'", "'-infinity'"]);
  const times = ["day", "at", "at_ms", "zoned"].map((name) => `${name} = ${infinity}`).join(", ");
  const sample = random.pick([
    NEW_SAMPLE,
    `update samples set feeling = 'cross', size = 3, weight = 'NaN', exact = null ${oneOf("samples")}`,
    `update samples set ${times} ${oneOf("samples")}`,
    random.chance(0.5) ? `delete from samples ${oneOf("samples")}` : "",
  ]);
  const orderLine = random.chance(0.2)
    ? `delete from order_lines where (order_id, line) = (${line});`
    : `insert into order_lines values (${line}, 1) on conflict (order_id, line)
       do update set quantity = order_lines.quantity + 1;`;
  const end = random.chance(0.1) ? "rollback;" : "commit;";
  return `begin; ${customer} ${sample} select pg_sleep(0.03); insert into audit (note) values ('seen'); ${orderLine} ${end}`;
}

function connectorOf(postgres, prefix) {
  return {
    "name": prefix,
    "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
    "database.hostname": postgres.host,
    "database.port": postgres.port,
    "database.user": postgres.user,
    "database.dbname": postgres.user,
    "plugin.name": "pgoutput",
    "publication.name": "silt",
    "topic.prefix": prefix,
    "topic.creation.default.partitions": 3,
    "topic.creation.default.replication.factor": 1,
    "signal.data.collection": "public.signals",
    // The changes to the defaults that docs/cdc.md asks for.
    "skipped.operations": "none",
    "value.converter": "org.apache.kafka.connect.json.JsonConverter",
    "value.converter.replace.null.with.default": false,
  };
}

/** Waits until Debezium has told PostgreSQL that Kafka has all that is committed now. It tells only as events come. */
async function catchUp(postgres, connect) {
  const lsn = await postgres.sql("select pg_current_wal_lsn()");
  const beat = `insert into beats default values;
    select count(*) from pg_replication_slots where active and confirmed_flush_lsn > '${lsn}' and exists
      (select from pg_stat_replication where state = 'streaming')`;
  for (const deadline = Date.now() + CATCH_UP_TIMEOUT_MS; await postgres.sql(beat) === "0"; await sleep(500)) {
    assert.ok(Date.now() < deadline, `Debezium did not catch up: ${connect.errors()}`);
  }
}

function assertDone({ code, stdout, stderr }) {
  assert.ok(code === 0 || code === 3, stdout + stderr);
}

/** After its crash, Debezium may repeat an update of a row that is gone by then, and with it the row's large values. */
async function assertNoOtherDeadLetters(location: string) {
  if (!existsSync(`${location}_dead_letters`)) return;
  for (const { reason } of await rowsOf(`${location}_dead_letters`)) {
    assert.match(reason, /did not send the unchanged value/);
  }
}

async function assertMirrored(postgres, locations: Record<string, string>) {
  const tables = Object.keys(locations);
  const mirrored = await deltalakeQueries(tables.map((table) => {
    const names = Object.keys(COLUMNS[table]).map((name) => `"${name}"`).join(", ");
    // Debezium sends some events again after a crash, and a log keeps them all.
    const sql = table === "audit" ? `select distinct ${names} from t where op in ('r', 'c')` : `select ${names} from t`;
    return { location: locations[table], sql };
  }));
  for (const [index, table] of tables.entries()) {
    const columns = Object.entries(COLUMNS[table]).map(([name, sql]) => `${sql} as "${name}"`).join(", ");
    const expected = JSON.parse(await postgres.sql(`select jsonb_agg(t) from (select ${columns} from ${table}) t`));
    assert.ok(expected.length > 5, `${table} has too few rows to show anything`);
    assertSameRows(mirrored[index], expected, locations[table]);
    await assertNoOtherDeadLetters(locations[table]);
  }
}

testWith(
  ["kafka", "python", "java"],
  "each table equals PostgreSQL's, though Connect and silt are killed",
  async () => {
    using dir = tempDir();
    const prefix = `shop${Date.now()}`;
    const random = new Random(1);
    await using postgres = await startPostgres();
    await postgres.sql(SCHEMA + (NEW_CUSTOMER + NEW_SAMPLE).repeat(20) + "insert into order_lines values (99, 1, 1);");
    const write = (count, { isAltered = true } = {}) => {
      const scripts = random.list(SESSIONS, () => random.list(count, () => transaction(random, { isAltered })));
      return Promise.all(scripts.map((script) => postgres.sql(script.join("\n"))));
    };
    const truncate = async (afterMs) => {
      await sleep(afterMs);
      await postgres.sql("begin; truncate order_lines; insert into order_lines values (98, 1, 1), (98, 2, 1); commit;");
    };
    const from = `kafka://${brokers}/${prefix}.public.`;
    const command = ["ingest", "--from", `${from}*`, "--table", dir.path("{table}"), "--format", "debezium"];
    const startMirror = () => startSilt([...command, "--trigger", "1s"]);

    // Transactions are open while the slot is made and the snapshot is read.
    await using connect = await startConnect(brokers, [connectorOf(postgres, prefix)]);
    const deadline = Date.now() + CATCH_UP_TIMEOUT_MS;
    while (await postgres.sql("select count(*) from pg_stat_replication where state = 'streaming'") === "0") {
      assert.ok(Date.now() < deadline, `Debezium did not start: ${connect.errors()}`);
      await Promise.all([write(3, { isAltered: false }), sleep(400)]);
    }
    await using first = startMirror();
    await Promise.all([write(60, { isAltered: false }), truncate(1000)]);

    // Debezium's task may fail if a column's type changes while it is behind.
    await catchUp(postgres, connect);
    await postgres.sql(
      `alter table customers alter visits type bigint, alter balance type numeric(10, 4), add tier text;`,
    );
    const writing = Promise.all([write(150), truncate(2500)]);
    await sleep(2000);
    first.kill("SIGKILL");
    assert.equal((await first.done).signal, "SIGKILL", first.output.stderr);
    await using second = startMirror();
    await sleep(1500);
    await connect.crashAndRestart();
    await writing;

    await catchUp(postgres, connect);
    const snapshot = JSON.stringify({ "data-collections": ["public.samples"] });
    await postgres.sql(`insert into signals values ('again', 'execute-snapshot', '${snapshot}')`);
    await Promise.all([write(40), truncate(500)]);
    second.kill("SIGKILL");
    assert.equal((await second.done).signal, "SIGKILL", second.output.stderr);
    await write(10);
    await catchUp(postgres, connect);

    const last = await silt(command);
    assertDone(last);
    const keyed = ["customers", "samples", "order_lines"];
    await assertMirrored(postgres, Object.fromEntries([...keyed, "audit"].map((table) => [table, dir.path(table)])));

    for (const table of keyed) {
      const flags = ["--format", "debezium", "--order-by", "source.lsn"];
      const run = await silt(["ingest", "--from", from + table, "--table", dir.path("by_lsn", table), ...flags]);
      assertDone(run);
    }
    await assertMirrored(postgres, Object.fromEntries(keyed.map((table) => [table, dir.path("by_lsn", table)])));
  },
);
