/**
 * Reads a Parquet file's footer: its schema, as a tree, and where each row group has the chunk of each leaf column.
 *
 * A file ends with its FileMetaData, the length of that in four bytes, and the magic bytes.
 *
 * https://github.com/apache/parquet-format/blob/master/README.md#file-format
 */
import { SiltError } from "../../errors.ts";
import { type Annotation, parseAnnotation } from "./annotations.ts";
import { type Calendars, findCalendars } from "./calendar.ts";
import {
  ColumnChunk,
  ColumnMetaData,
  FileMetaData,
  KeyValue,
  MAGIC,
  Repetition,
  RowGroup,
  SchemaElement,
} from "./constants.ts";
import { ByteReader, readStruct, type ThriftStruct } from "./thrift.ts";

/** A file that can be read in pieces. */
export interface ByteSource {
  readonly sizeBytes: number;
  read(start: number, end: number): Promise<Uint8Array>;
}

/** A place in the schema, as Dremel's levels. See shred.ts for the terms. */
export interface Levels {
  /** The definition level at which the node has a value. */
  readonly definitionLevel: number;
  /** The number of repeated nodes down to this one, itself included. */
  readonly repetitionLevel: number;
}

/** A group or a leaf column of the file's schema. */
export interface SchemaNode extends Levels, Annotation {
  readonly name: string;
  readonly fieldId: number | undefined;
  readonly repeated: boolean;
  readonly children: readonly SchemaNode[];
  /** The index of its first leaf among a row group's column chunks. */
  readonly columnIndex: number;
  /** Undefined for a group. */
  readonly physicalType: number | undefined;
  readonly typeLength: number;
  readonly calendars: Calendars;
}

export interface ChunkInfo {
  readonly codec: number;
  /** Nulls and empty lists count too. */
  readonly numValues: number;
  /** Its byte range in the file. */
  readonly start: number;
  readonly end: number;
  /** Why its bytes cannot be read, if they cannot. The file's other columns still can. */
  readonly obstacle?: string;
}

export interface RowGroupInfo {
  readonly rows: number;
  readonly chunks: readonly ChunkInfo[];
}

export interface Footer {
  readonly root: SchemaNode;
  readonly rowGroups: readonly RowGroupInfo[];
}

/** The first read takes this much of the file's end, which holds most footers whole. */
const TAIL_BYTES = 16 << 10;
/** The metadata's length and the magic bytes. */
const TRAILER_BYTES = 4 + MAGIC.length;
/** Levels are held in bytes. */
const MAX_LEVEL = 255;
/** In place of `MAGIC`, in a file whose footer is encrypted. */
const ENCRYPTED_MAGIC = "PARE";
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export function bytesSource(bytes: Uint8Array): ByteSource {
  return { sizeBytes: bytes.length, read: (start, end) => Promise.resolve(bytes.subarray(start, end)) };
}

export async function readFooter(source: ByteSource): Promise<Footer> {
  const metadata = readStruct(new ByteReader(await fetchFooterBytes(source)));
  const rowGroups = (metadata[FileMetaData.row_groups] as ThriftStruct[]).map((rowGroup) => ({
    rows: rowGroup[RowGroup.num_rows] as number,
    chunks: (rowGroup[RowGroup.columns] as ThriftStruct[]).map((chunk) => parseColumnChunk(chunk, source.sizeBytes)),
  }));
  if (rowGroups.reduce((sum, group) => sum + group.rows, 0) !== metadata[FileMetaData.num_rows]) {
    throw new RangeError("its row groups do not add up to its row count");
  }
  const calendars = findCalendars(parseKeys(metadata));
  return { root: parseSchemaTree(metadata[FileMetaData.schema] as ThriftStruct[], calendars), rowGroups };
}

/** Only Spark's keys change what a value means. Others, such as `ARROW:schema`, give way to the table's schema. */
function parseKeys(metadata: ThriftStruct): Map<string, string> {
  const pairs = (metadata[FileMetaData.key_value_metadata] ?? []) as Record<number, Uint8Array | undefined>[];
  return new Map(pairs.map((pair) => [decoder.decode(pair[KeyValue.key]), decoder.decode(pair[KeyValue.value])]));
}

async function fetchFooterBytes(source: ByteSource): Promise<Uint8Array> {
  const { sizeBytes } = source;
  const tail = await source.read(Math.max(0, sizeBytes - TAIL_BYTES), sizeBytes);
  if (decoder.decode(tail.subarray(-MAGIC.length)) === ENCRYPTED_MAGIC) {
    throw new SiltError("unsupported", "it uses Parquet's modular encryption");
  }
  const endsInMagic = MAGIC.every((byte, i) => tail[tail.length - MAGIC.length + i] === byte);
  if (tail.length < MAGIC.length + TRAILER_BYTES || !endsInMagic) {
    throw new RangeError("it does not end as a Parquet file does; it may be cut short");
  }
  const length = new ByteReader(tail, tail.length - TRAILER_BYTES).uint32() + TRAILER_BYTES;
  if (length > sizeBytes) throw new RangeError("its footer is longer than the file");
  return length <= tail.length ? tail.subarray(-length) : await source.read(sizeBytes - length, sizeBytes);
}

function parseColumnChunk(chunk: ThriftStruct, fileBytes: number): ChunkInfo {
  const unreadable = (obstacle: string) => ({ codec: 0, numValues: 0, start: 0, end: 0, obstacle });
  if (chunk[ColumnChunk.crypto_metadata]) return unreadable("uses Parquet's modular encryption");
  if ((chunk[ColumnChunk.file_path] as Uint8Array | undefined)?.length) {
    return unreadable("is in another file (file_path)");
  }
  const metadata = chunk[ColumnChunk.meta_data] as ThriftStruct;
  const codec = metadata[ColumnMetaData.codec] as number;
  const numValues = metadata[ColumnMetaData.num_values] as number;
  const size = metadata[ColumnMetaData.total_compressed_size] as number;
  const dataOffset = metadata[ColumnMetaData.data_page_offset] as number;
  const dictionaryOffset = metadata[ColumnMetaData.dictionary_page_offset] as number;
  // Some writers put 0 where there is no such page.
  const dataComesFirst = dataOffset > 0 && dataOffset < dictionaryOffset;
  const start = dictionaryOffset > 0 && !dataComesFirst ? dictionaryOffset : dataOffset;
  if (!(start >= 0 && size >= 0 && start + size <= fileBytes)) throw new RangeError("a column lies outside the file");
  return { codec, numValues, start, end: start + size };
}

/** The schema is stored depth first, each group with the number of its children. */
function parseSchemaTree(elements: readonly ThriftStruct[], calendars: Calendars): SchemaNode {
  let next = 0;
  let leafCount = 0;
  const visit = (parent: Levels | null, depth: number): SchemaNode => {
    if (depth >= MAX_LEVEL) throw new RangeError("its schema is nested too deep");
    const element = elements[next++];
    const repetition = parent ? element[SchemaElement.repetition_type] : Repetition.REQUIRED;
    const levels = {
      definitionLevel: (parent?.definitionLevel ?? 0) + Number(repetition !== Repetition.REQUIRED),
      repetitionLevel: (parent?.repetitionLevel ?? 0) + Number(repetition === Repetition.REPEATED),
    };
    const columnIndex = leafCount;
    const numChildren = (element[SchemaElement.num_children] ?? 0) as number;
    const children: SchemaNode[] = [];
    for (let i = 0; i < numChildren; i++) children.push(visit(levels, depth + 1));
    const physicalType = children.length > 0 ? undefined : element[SchemaElement.type] as number | undefined;
    if (physicalType !== undefined) leafCount++;
    return {
      name: decoder.decode(element[SchemaElement.name] as Uint8Array),
      fieldId: element[SchemaElement.field_id] as number | undefined,
      repeated: repetition === Repetition.REPEATED,
      ...levels,
      children,
      columnIndex,
      physicalType,
      typeLength: (element[SchemaElement.type_length] ?? 0) as number,
      ...parseAnnotation(element),
      calendars,
    };
  };
  return visit(null, 0);
}
