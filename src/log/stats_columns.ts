/**
 * Chooses the columns that get statistics: those that `delta.dataSkippingStatsColumns` names, or else the leading ones,
 * and always a clustered table's clustering columns.
 * https://github.com/delta-io/delta/blob/master/PROTOCOL.md#writer-requirements-for-clustered-table
 */
import { type ColumnMapping, physicalName } from "../columnar/parquet/assemble.ts";
import { type DataType, type Field, isNested } from "../columnar/schema.ts";
import type { DomainMetadata } from "./actions.ts";
import type { TableSettings } from "./properties.ts";

export const CLUSTERING_DOMAIN = "delta.clustering";

/** A column's name after those of the structs around it. */
export type ColumnPath = readonly string[];

export interface StatsColumn {
  /** In physical names. */
  readonly path: ColumnPath;
  readonly type: DataType;
}

interface Table {
  readonly fields: readonly Field[];
  readonly partitionFields: readonly Field[];
  readonly mapping: ColumnMapping;
  readonly settings: TableSettings;
  readonly clusteringColumns: readonly ColumnPath[];
}

/** In physical names. The protocol shows each column as a name, and Spark writes a list of names. */
export function parseClusteringColumns(domain: DomainMetadata | undefined): ColumnPath[] {
  try {
    const columns: unknown[] = JSON.parse(domain?.configuration ?? "{}").clusteringColumns ?? [];
    return columns.map((column) => [column].flat().map(String));
  } catch {
    return [];
  }
}

/** Engines count a list as one column or as none, so leaving lists out covers every column that any of them expects. */
export function chooseStatsColumns(table: Table): StatsColumn[] {
  const { fields, partitionFields, mapping, settings: { statsColumns, indexedColumns }, clusteringColumns } = table;
  const listLeaves = (siblings: readonly Field[]): (StatsColumn & { readonly names: ColumnPath })[] =>
    siblings.flatMap((each) => {
      const { name, type } = each;
      if (type.kind === "void" || (isNested(type) && type.kind !== "struct")) return [];
      const below = type.kind === "struct" ? listLeaves(type.fields) : [{ path: [], names: [], type }];
      return below.map((leaf) => ({
        type: leaf.type,
        path: [physicalName(each, mapping), ...leaf.path],
        names: [name, ...leaf.names],
      }));
    });
  const leaves = listLeaves(fields.filter((each) => !partitionFields.includes(each)));
  return leaves.filter(({ path, names }, index) => {
    const isChosen = statsColumns?.some((named) => startsWith(names, named)) ?? index < indexedColumns;
    return isChosen || clusteringColumns.some((column) => startsWith(path, column));
  });
}

export function startsWith(path: ColumnPath, prefix: ColumnPath): boolean {
  return prefix.every((name, index) => name.toLowerCase() === path[index]?.toLowerCase());
}
