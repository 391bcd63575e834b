/**
 * A table at one version, and log replay, which leads from one version to the next. No I/O happens here.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#action-reconciliation
 */
import type { ColumnMapping } from "../columnar/parquet/assemble.ts";
import { type Field, findField } from "../columnar/schema.ts";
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

/** What the protocol and the metadata say, in usable form. */
export interface TableDefinition {
  readonly protocol: Protocol;
  readonly metadata: Metadata;
  readonly fields: readonly Field[];
  readonly partitionFields: readonly Field[];
  readonly properties: Properties;
  readonly settings: TableSettings;
  readonly mapping: ColumnMapping;
}

/** Removed files are left out: a stream makes millions, and only checkpoints and vacuum need them. */
export interface Snapshot extends TableDefinition {
  readonly version: number;
  /** The live files, by `fileKey`. */
  readonly files: ReadonlyMap<string, AddFile>;
  readonly txns: ReadonlyMap<string, Txn>;
  readonly domains: ReadonlyMap<string, DomainMetadata>;
}

export function defineTable(protocol: Protocol, stored: Metadata, location: string): TableDefinition {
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
  const settings = settingsOf(properties, location);
  const features = writerFeaturesOf(protocol);
  return {
    protocol,
    metadata,
    fields,
    partitionFields,
    properties,
    // A property has no effect without its feature.
    settings: {
      ...settings,
      deletionVectors: settings.deletionVectors && features.includes("deletionVectors"),
      changeDataFeed: settings.changeDataFeed && features.includes("changeDataFeed"),
    },
    mapping: mode === "name" || mode === "id" ? mode : "none",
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
    const same = base?.protocol === protocol && base.metadata === metadata;
    const definition = same ? base : defineTable(protocol, metadata, location);
    return { ...definition, version, files: this.#files, txns: this.#txns, domains: this.#domains };
  }
}
