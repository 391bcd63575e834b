/**
 * A table at one version, and log replay, which leads from one version to the next. No I/O happens here.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#action-reconciliation
 */
import type { ColumnMapping } from "../columnar/parquet/assemble.ts";
import { type Field, field, findField } from "../columnar/schema.ts";
import { fieldsFromJson } from "../columnar/schema_json.ts";
import { isKind, messageOf, SiltError } from "../errors.ts";
import {
  type Action,
  type AddFile,
  type DomainMetadata,
  fileKey,
  type Metadata,
  type Properties,
  type Protocol,
  type Txn,
} from "./actions.ts";
import { checkReadable, writerFeaturesOf } from "./features.ts";
import { settingsOf, type TableSettings } from "./properties.ts";
import {
  chooseStatsColumns,
  CLUSTERING_DOMAIN,
  type ColumnPath,
  parseClusteringColumns,
  type StatsColumn,
} from "./stats_columns.ts";
import { checkTypeChanges } from "./type_widening.ts";

/** The properties that name row tracking's hidden columns. */
export const ROW_TRACKING_COLUMNS = [
  "delta.rowTracking.materializedRowIdColumnName",
  "delta.rowTracking.materializedRowCommitVersionColumnName",
] as const;

/** What the protocol and the metadata say, in usable form. */
export interface TableDefinition {
  readonly protocol: Protocol;
  readonly metadata: Metadata;
  readonly fields: readonly Field[];
  readonly partitionFields: readonly Field[];
  readonly properties: Properties;
  readonly settings: TableSettings;
  readonly mapping: ColumnMapping;
  readonly clusteringColumns: readonly ColumnPath[];
  readonly statsColumns: readonly StatsColumn[];
  /** The hidden columns of a row's id and of its commit version. None unless row tracking is enabled. */
  readonly rowTrackingFields: readonly Field[];
}

/** Removed files are left out: a stream makes millions, and only checkpoints and vacuum need them. */
export interface Snapshot extends TableDefinition {
  readonly version: number;
  /** The live files, by `fileKey`. */
  readonly files: ReadonlyMap<string, AddFile>;
  readonly txns: ReadonlyMap<string, Txn>;
  readonly domains: ReadonlyMap<string, DomainMetadata>;
}

export function defineTable(
  protocol: Protocol,
  stored: Metadata,
  location: string,
  clusteringColumns: readonly ColumnPath[] = [],
): TableDefinition {
  checkReadable(protocol, location);
  const metadata = {
    ...stored,
    partitionColumns: stored.partitionColumns ?? [],
    configuration: stored.configuration ?? {},
  };
  const properties = metadata.configuration;
  const fields = parseFields(metadata, location);
  const partitionFields = metadata.partitionColumns.map((name) => {
    const found = findField(fields, name);
    if (found) return found;
    throw new SiltError(
      "damaged",
      `the table at ${location} is partitioned by "${name}", which is not one of its columns`,
    );
  });
  const mode = protocol.minReaderVersion >= 2 ? properties["delta.columnMapping.mode"]?.toLowerCase() : undefined;
  const mapping: ColumnMapping = mode === "name" || mode === "id" ? mode : "none";
  if (protocol.readerFeatures?.some((name) => name.startsWith("typeWidening"))) checkTypeChanges(fields, location);
  const settings = effectiveSettings(protocol, properties);
  const table = { protocol, metadata, fields, partitionFields, properties, settings, mapping, clusteringColumns };
  const hidden = ROW_TRACKING_COLUMNS.map((name) => properties[name]);
  const rowTrackingFields = settings.rowTracking && hidden.every(Boolean)
    ? hidden.map((name) => field(name, "long"))
    : [];
  return { ...table, statsColumns: chooseStatsColumns(table), rowTrackingFields };
}

/** A property has no effect without its feature. */
function effectiveSettings(protocol: Protocol, properties: Properties): TableSettings {
  const settings = settingsOf(properties);
  const features = writerFeaturesOf(protocol);
  return {
    ...settings,
    deletionVectors: settings.deletionVectors && features.includes("deletionVectors"),
    changeDataFeed: settings.changeDataFeed && features.includes("changeDataFeed"),
    inCommitTimestamps: settings.inCommitTimestamps && features.includes("inCommitTimestamp"),
    rowTracking: settings.rowTracking && features.includes("rowTracking"),
    v2Checkpoints: settings.v2Checkpoints && features.includes("v2Checkpoint"),
    protectedBeforeVersion: features.includes("checkpointProtection") ? settings.protectedBeforeVersion : 0,
  };
}

function parseFields(metadata: Metadata, location: string): Field[] {
  try {
    return fieldsFromJson(JSON.parse(metadata.schemaString).fields);
  } catch (error) {
    const kind = isKind(error, "unsupported") ? "unsupported" : "damaged";
    throw new SiltError(kind, `cannot read the schema of ${location}: ${messageOf(error)}`);
  }
}

/** Applies commits, or the parts of a checkpoint, to a copy of a snapshot. */
export class Replay {
  #protocol: Protocol | undefined;
  #metadata: Metadata | undefined;
  readonly #files: Map<string, AddFile>;
  readonly #txns: Map<string, Txn>;
  readonly #domains: Map<string, DomainMetadata>;

  constructor(private readonly location: string, private readonly base: Snapshot | null = null) {
    this.#protocol = base?.protocol;
    this.#metadata = base?.metadata;
    this.#files = new Map(base?.files);
    this.#txns = new Map(base?.txns);
    this.#domains = new Map(base?.domains);
  }

  get files(): ReadonlyMap<string, AddFile> {
    return this.#files;
  }

  get hasDefinition(): boolean {
    return this.#protocol !== undefined && this.#metadata !== undefined;
  }

  apply(actions: readonly Action[]): this {
    // Order inside a commit means nothing, so removes go first.
    for (const { remove } of actions) if (remove) this.#files.delete(fileKey(remove));
    for (const { add, txn, domainMetadata, protocol, metaData } of actions) {
      if (add) this.#files.set(fileKey(add), add);
      if (txn) this.#txns.set(txn.appId, txn);
      if (domainMetadata?.removed) this.#domains.delete(domainMetadata.domain);
      else if (domainMetadata) this.#domains.set(domainMetadata.domain, domainMetadata);
      this.#protocol = protocol ?? this.#protocol;
      this.#metadata = metaData ?? this.#metadata;
    }
    return this;
  }

  finish(version: number): Snapshot {
    const { base, location } = this;
    const protocol = this.#protocol;
    const metadata = this.#metadata;
    if (!protocol || !metadata) {
      throw new SiltError(
        "damaged",
        `the log of ${location} has no ${protocol ? "metadata" : "protocol"} at version ${version}`,
      );
    }
    const clustering = this.#domains.get(CLUSTERING_DOMAIN);
    const same = base?.protocol === protocol && base.metadata === metadata &&
      base.domains.get(CLUSTERING_DOMAIN) === clustering;
    const definition = same ? base : defineTable(protocol, metadata, location, parseClusteringColumns(clustering));
    return { ...definition, version, files: this.#files, txns: this.#txns, domains: this.#domains };
  }
}
