/** Delta tables as Python's deltalake reads them. Starting Python is slow, so ask for many things at once. */
import { python } from "./python.ts";

/** Defines `safe(value)` and `arrow_rows(table)`, which give values in the form of `jsonRows` in tables.ts. */
export const PYTHON_JSON = `
import base64, datetime, decimal, json, math, os, struct, sys

def shortest_float(value):
    if not math.isfinite(value): return value
    for digits in range(9):
        short = float(f"{value:.{digits}e}")
        if abs(short) < 3.4028235677973366e38 and struct.pack("f", short) == struct.pack("f", value): return short

def safe(value):
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if isinstance(value, float): return int(value) if value.is_integer() and abs(value) < 2 ** 53 else value
    if isinstance(value, int) and abs(value) >= 2 ** 53: return str(value)
    if isinstance(value, decimal.Decimal): return format(value, "f")
    if isinstance(value, (bytes, bytearray)): return base64.b64encode(value).decode()
    if isinstance(value, datetime.datetime):
        if value.tzinfo is None: return value.isoformat(timespec="microseconds")
        return safe(value.astimezone(datetime.timezone.utc).replace(tzinfo=None)) + "Z"
    if isinstance(value, datetime.date): return value.isoformat()
    if isinstance(value, dict): return {safe(key): safe(each) for key, each in value.items()}
    if isinstance(value, (list, tuple)): return [safe(each) for each in value]
    return value

def typed(value, type):
    import pyarrow as pa
    if value is None: return None
    if pa.types.is_map(type): return {typed(k, type.key_type): typed(v, type.item_type) for k, v in value}
    if pa.types.is_struct(type): return {field.name: typed(value[field.name], field.type) for field in type}
    if isinstance(value, list): return [typed(each, type.value_type) for each in value]
    return shortest_float(value) if pa.types.is_float32(type) else value

def arrow_rows(table):
    import pyarrow as pa
    table = pa.table(table)
    type = pa.struct(table.schema)
    return [safe(typed(row, type)) for row in table.to_pylist()]
`;

const PRELUDE = `${PYTHON_JSON}
import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder, write_deltalake

def query(location, sql="select * from t", version=None):
    return arrow_rows(QueryBuilder().register("t", DeltaTable(location, version=version)).execute(sql).read_all())

input = json.load(open(sys.argv[1]))
result = None
`;

// deltalake's threads can abort the interpreter while it shuts down, after all the work is done.
const ENDING = `
print(json.dumps(result), flush=True)
os._exit(0)
`;

/**
 * Runs Python that has `pa`, `DeltaTable`, `write_deltalake`, `query(location, sql, version)`, `arrow_rows(table)` and
 * `input`, and returns what it leaves in `result`.
 */
export async function deltalake(script: string, input: unknown = null) {
  const file = await Deno.makeTempFile({ prefix: "silt-test-" });
  try {
    await Deno.writeTextFile(file, JSON.stringify(input));
    return JSON.parse(await python(PRELUDE + script + ENDING, file));
  } finally {
    await Deno.remove(file);
  }
}

/** In `sql` the table is called `t`. */
export interface Query {
  readonly location: string;
  readonly sql?: string;
  readonly version?: number;
}

/** The rows of each query, from one start of Python. */
export function deltalakeQueries(queries: readonly Query[]) {
  return deltalake("result = [query(**each) for each in input]", queries);
}

/** JSON-safe rows through `QueryBuilder`, which also applies deletion vectors. Compare with `assertSameRows`. */
export async function deltalakeRows(location: string, options: Omit<Query, "location"> = {}) {
  return (await deltalakeQueries([{ location, ...options }]))[0];
}
