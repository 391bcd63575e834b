import type { SourceOptions } from "../source.ts";
import type { LandingOptions } from "./landing.ts";

export interface FolderSourceOptions extends SourceOptions, LandingOptions {
  /**
   * What a rewritten file gets: `take` hands it over again, `warn` leaves it behind. With `take` the order of files
   * matters, so later ones wait for one that is unfinished.
   */
  readonly changedFiles: "take" | "warn";
  /** An aggregate cannot be replayed, so the advice for it is to rebuild. */
  readonly isAggregate?: boolean;
  /** Whether a file is one record, and so cannot be taken in parts. */
  readonly keepsRaw?: boolean;
  /** Whether what was taken under this name gave no rows, so that other content is a correction. */
  readonly gaveNoRows?: (name: string, fingerprint: number) => Promise<boolean>;
  /** Called before a new file is hashed. */
  readonly expectFile?: (sizeBytes: number) => void;
  /** The table's location. When that changes along with the folder's, the two were copied together. */
  readonly table?: string;
  /** Default: 1,000. */
  readonly maxFilesPerTrigger?: number;
  /** In stored bytes. A larger file is a batch of its own. Default: 128 MiB. */
  readonly maxBytesPerTrigger?: number;
  /** The quiet period: how long a file must stay unchanged to count as finished. Default: 1,000. */
  readonly settleMs?: number;
}
