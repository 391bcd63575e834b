/**
 * The actions of a Delta commit, with the protocol's names, and their form as JSON lines.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#actions
 */
import { isUtf8 } from "node:buffer";
import { messageOf, SiltError } from "../errors.ts";
import { checkAction } from "./action_check.ts";

export type Properties = Readonly<Record<string, string>>;
export type PartitionValues = Readonly<Record<string, string | null>>;

export interface Protocol {
  readonly minReaderVersion: number;
  readonly minWriterVersion: number;
  readonly readerFeatures?: readonly string[];
  readonly writerFeatures?: readonly string[];
}

export interface Metadata {
  readonly id: string;
  readonly name?: string;
  readonly description?: string;
  readonly format: { readonly provider: string; readonly options: Properties };
  readonly schemaString: string;
  readonly partitionColumns: readonly string[];
  readonly configuration: Properties;
  readonly createdTime?: number;
}

export interface DeletionVector {
  readonly storageType: string;
  readonly pathOrInlineDv: string;
  readonly offset?: number;
  readonly sizeInBytes: number;
  readonly cardinality: number;
}

/** What identifies a file in the log. */
export interface FileRef {
  readonly path: string;
  readonly deletionVector?: DeletionVector;
}

/** What row tracking gives a file when it is first committed. Every later action on the file repeats it. */
interface RowTracking {
  readonly baseRowId?: number;
  readonly defaultRowCommitVersion?: number;
}

export interface AddFile extends FileRef, RowTracking {
  readonly partitionValues: PartitionValues;
  readonly size: number;
  readonly modificationTime: number;
  readonly dataChange: boolean;
  readonly stats?: string;
  readonly tags?: PartitionValues;
  /** Set if the file's rows were laid out by a clustering implementation. */
  readonly clusteringProvider?: string;
}

export interface RemoveFile extends FileRef, RowTracking {
  readonly dataChange: boolean;
  readonly deletionTimestamp?: number;
  readonly extendedFileMetadata?: boolean;
  readonly partitionValues?: PartitionValues;
  readonly size?: number;
}

export type ChangeFile = Pick<AddFile, "path" | "partitionValues" | "size" | "dataChange">;

export interface Txn {
  readonly appId: string;
  /** A bigint only where a number would lose digits. */
  readonly version: number | bigint;
  readonly lastUpdated?: number;
}

export interface DomainMetadata {
  readonly domain: string;
  readonly configuration: string;
  readonly removed: boolean;
}

export interface Action {
  readonly commitInfo?: Readonly<Record<string, unknown>>;
  readonly protocol?: Protocol;
  readonly metaData?: Metadata;
  readonly txn?: Txn;
  readonly add?: AddFile;
  readonly remove?: RemoveFile;
  readonly cdc?: ChangeFile;
  readonly domainMetadata?: DomainMetadata;
  readonly checkpointMetadata?: { readonly version: number };
  readonly sidecar?: { readonly path: string };
}

export interface Commit {
  readonly version: number;
  readonly actions: readonly Action[];
}

/** The actions of one kind. */
export function actionsOf<K extends keyof Action>(actions: readonly Action[], kind: K): NonNullable<Action[K]>[] {
  return actions.map((action) => action[kind]).filter((each) => each !== undefined && each !== null);
}

export function deletionVectorId(vector: DeletionVector | undefined): string {
  return vector ? `${vector.storageType}${vector.pathOrInlineDv}@${vector.offset ?? ""}` : "";
}

/** Replay knows a file by its path and its deletion vector. Writers differ in which characters they escape. */
export function fileKey({ path, deletionVector }: FileRef): string {
  return deletionVector ? `${decodePath(path)}\0${deletionVectorId(deletionVector)}` : decodePath(path);
}

/** A path in the log is a URI. One that is not valid as such is taken as it stands. */
export function decodePath(path: string): string {
  try {
    return path.includes("%") ? decodeURIComponent(path) : path;
  } catch {
    return path;
  }
}

export function removalOf(file: AddFile, { dataChange, nowMs }: { dataChange: boolean; nowMs: number }): RemoveFile {
  const { path, partitionValues, size, deletionVector, baseRowId, defaultRowCommitVersion } = file;
  return {
    path,
    dataChange,
    deletionTimestamp: nowMs,
    extendedFileMetadata: true,
    partitionValues,
    size,
    deletionVector,
    baseRowId,
    defaultRowCommitVersion,
  };
}

export function encodeCommit(actions: readonly Action[]): Uint8Array {
  const line = ({ txn, ...action }: Action) => {
    if (!txn) return JSON.stringify(action);
    // `JSON.stringify` refuses a bigint, which the version may be.
    const { appId, version, lastUpdated } = txn;
    return `{"txn":{"appId":${JSON.stringify(appId)},"version":${version},"lastUpdated":${lastUpdated ?? null}}}`;
  };
  return new TextEncoder().encode(actions.map(line).join("\n") + "\n");
}

/** `name` is the file's, for errors. */
export function decodeCommit(bytes: Uint8Array, name: string): Action[] {
  if (!isUtf8(bytes)) throw new SiltError("damaged", `${name} is damaged: it is not UTF-8`);
  const actions: Action[] = [];
  for (const [index, line] of new TextDecoder().decode(bytes).split("\n").entries()) {
    if (line.trim() === "") continue;
    try {
      const action = line.includes('"txn"') ? JSON.parse(line, keepLongVersion) : JSON.parse(line);
      checkAction(action);
      actions.push(action);
    } catch (error) {
      throw new SiltError("damaged", `${name} is damaged at line ${index + 1}: ${messageOf(error)}`);
    }
  }
  if (actions.length === 0) throw new SiltError("damaged", `${name} is damaged: it is empty`);
  return actions;
}

function keepLongVersion(key: string, value: unknown, context?: { source?: string }): unknown {
  return key === "version" && typeof value === "number" && !Number.isSafeInteger(value)
    ? BigInt(context!.source!)
    : value;
}

/** The size of some data files as they are stored. */
export function storedBytes(files: readonly AddFile[]): number {
  return files.reduce((sum, { size }) => sum + size, 0);
}
