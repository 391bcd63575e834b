export type SchemaSpec = string | Readonly<Record<string, string>>;
