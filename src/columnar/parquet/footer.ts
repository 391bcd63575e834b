/** What a Parquet file's footer says: its columns, as a tree, and where their chunks lie. */
import { Codec, Converted, Encoding, Logical, MAGIC, Repetition, TimeUnit } from "./constants.ts";
import { ByteReader, readStruct, type ThriftStruct } from "./thrift.ts";

/** A file that can be read in pieces. */
export interface ByteSource {
  readonly sizeBytes: number;
  read(start: number, end: number): Promise<Uint8Array>;
}

export interface Node {
  readonly name: string;
  readonly fieldId: number | undefined;
  readonly repeated: boolean;
  /** The definition level at which this node has a value. */
  readonly definition: number;
  /** The number of repeated nodes down to this one, itself included. */
  readonly repetition: number;
  readonly children: readonly Node[];
  /** The index of its first leaf among the file's column chunks. */
  readonly leaf: number;
  /** Undefined for a group. */
  readonly physical: number | undefined;
  readonly typeLength: number;
  readonly scale: number;
  readonly timeUnit: number;
}

export interface ChunkInfo {
  readonly codec: number;
  readonly entries: number;
  readonly start: number;
  readonly end: number;
  /** Whether the codec and the encodings are the common ones, which this reader decodes itself. */
  readonly common: boolean;
}

export interface Footer {
  readonly root: Node;
  readonly rowGroups: readonly { readonly rows: number; readonly chunks: readonly ChunkInfo[] }[];
}

const TAIL_BYTES = 16 << 10;
const MAX_LEVEL = 255;
const CODECS: readonly unknown[] = Object.values(Codec);
const ENCODINGS: readonly unknown[] = Object.values(Encoding);
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export function bytesSource(bytes: Uint8Array): ByteSource {
  return { sizeBytes: bytes.length, read: (start, end) => Promise.resolve(bytes.subarray(start, end)) };
}

export async function readFooter(source: ByteSource): Promise<Footer> {
  const { sizeBytes } = source;
  const tail = await source.read(Math.max(0, sizeBytes - TAIL_BYTES), sizeBytes);
  if (tail.length < 12 || !MAGIC.every((byte, i) => tail[tail.length - 4 + i] === byte)) {
    throw new RangeError("it does not end as a Parquet file does; it may be cut short");
  }
  const length = new ByteReader(tail, tail.length - 8).uint32() + 8;
  if (length > sizeBytes) throw new RangeError("its footer is longer than the file");
  const bytes = length <= tail.length ? tail.subarray(-length) : await source.read(sizeBytes - length, sizeBytes);
  const file = readStruct(new ByteReader(bytes));
  const rowGroups = (file[4] as ThriftStruct[]).map((group) => ({
    rows: group[3] as number,
    chunks: (group[1] as ThriftStruct[]).map((chunk) => chunkInfo(chunk[3] as ThriftStruct, sizeBytes)),
  }));
  if (rowGroups.reduce((sum, group) => sum + group.rows, 0) !== file[3]) {
    throw new RangeError("its row groups do not add up to its row count");
  }
  return { root: schemaTree(file[2] as ThriftStruct[]), rowGroups };
}

function chunkInfo(meta: ThriftStruct, sizeBytes: number): ChunkInfo {
  const [codec, entries, size, dataAt, dictionaryAt] = [4, 5, 7, 9, 11].map((id) => meta[id] as number);
  // Some writers put 0 where there is no such page.
  const start = dictionaryAt > 0 && !(dataAt > 0 && dataAt < dictionaryAt) ? dictionaryAt : dataAt;
  if (!(start >= 0 && size >= 0 && start + size <= sizeBytes)) throw new RangeError("a column lies outside the file");
  const common = CODECS.includes(codec) && (meta[2] as number[]).every((encoding) => ENCODINGS.includes(encoding));
  return { codec, entries, start, end: start + size, common };
}

/** The schema is stored depth first, each group with the number of its children. */
function schemaTree(elements: readonly ThriftStruct[]): Node {
  let next = 0;
  let leaves = 0;
  const visit = (parent: { definition: number; repetition: number } | null, depth: number): Node => {
    if (depth >= MAX_LEVEL) throw new RangeError("its schema is nested too deep");
    const element = elements[next++];
    const kind = parent ? element[3] : Repetition.REQUIRED;
    const levels = {
      definition: (parent?.definition ?? 0) + Number(kind !== Repetition.REQUIRED),
      repetition: (parent?.repetition ?? 0) + Number(kind === Repetition.REPEATED),
    };
    const leaf = leaves;
    const children: Node[] = [];
    for (let left = element[5] as number ?? 0; left > 0; left--) children.push(visit(levels, depth + 1));
    const physical = children.length > 0 ? undefined : element[1] as number | undefined;
    if (physical !== undefined) leaves++;
    const logical = element[10] as Record<number, ThriftStruct | undefined> | undefined;
    const unit = logical?.[Logical.TIMESTAMP]?.[2] as ThriftStruct | undefined;
    return {
      name: decoder.decode(element[4] as Uint8Array),
      fieldId: element[9] as number | undefined,
      repeated: kind === Repetition.REPEATED,
      ...levels,
      children,
      leaf,
      physical,
      typeLength: element[2] as number ?? 0,
      scale: (element[7] ?? logical?.[Logical.DECIMAL]?.[1] ?? 0) as number,
      timeUnit: unit
        ? Number(Object.keys(unit)[0])
        : element[6] === Converted.TIMESTAMP_MILLIS
        ? TimeUnit.MILLIS
        : TimeUnit.MICROS,
    };
  };
  return visit(null, 0);
}
