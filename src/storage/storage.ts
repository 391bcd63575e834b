import { isKind } from "../errors.ts";

export interface FileInfo {
  /** Relative to the storage's root, with `/` between folders. */
  readonly path: string;
  readonly sizeBytes: number;
  readonly modifiedMs: number;
  /** Differs whenever the content may have changed, even if size and time were kept. The same in every process. */
  readonly stamp: string;
  /** What a local file keeps when it is renamed, and shares with its links. A later file may get the same inode. */
  readonly identity?: { readonly inode: number; readonly device: number; readonly bornMs: number | null };
  /** Set by `walk` on a file that it reached through a symbolic link, and that so may belong to something else. */
  readonly linked?: boolean;
}

export interface StreamOptions {
  /** Whether the caller is done with a chunk when it asks for the next, which may then use the same memory. */
  readonly isTransient?: boolean;
  /** The size of chunk that suits the caller. A store may ignore it. */
  readonly chunkBytes?: number;
}

export interface WriteOptions {
  /** Whether the name is new, and nobody will look for it before the write returns. It need not then appear whole. */
  readonly isUnlisted?: boolean;
}

/** From `start` up to but not including `end`. */
export interface ByteRange {
  readonly start: number;
  readonly end: number;
}

/**
 * Files below one root: a table or a landing folder. Paths are relative, use `/`, and are plain text, not URIs.
 * Failures are `SiltError`s; reading a missing file is one of kind `not-found`. Folders appear when a file is written.
 */
export interface Storage {
  /** The root as an absolute path or a URL, with no slash at the end. */
  readonly location: string;
  /** True if a file that any program writes is never seen in part, as in most object stores. */
  readonly filesAppearWhole?: boolean;
  read(path: string, range?: ByteRange): Promise<Uint8Array>;
  /** The content in chunks. */
  stream(path: string, options?: StreamOptions): AsyncIterable<Uint8Array>;
  /** Null if there is no such file. */
  stat(path: string): Promise<FileInfo | null>;
  /** Writes or replaces a file. It appears whole, and is durable on return. */
  write(path: string, bytes: Uint8Array, options?: WriteOptions): Promise<void>;
  /** As `write`, but only if the path is free; false if it is taken. After an error the outcome is unknown. */
  create(path: string, bytes: Uint8Array): Promise<boolean>;
  /** Sorted names of the files directly in `folder`, only those above `after` if given. None if it is missing. */
  list(folder: string, after?: string): Promise<string[]>;
  /**
   * Every file below `folder` (`""` for the root), in no set order. `enter` is asked about each sub-folder's path.
   * `onBadName` is told of each file or folder that cannot be opened because its name is not UTF-8.
   */
  walk(folder: string, enter?: (path: string) => boolean, onBadName?: (path: string) => void): Promise<FileInfo[]>;
  /** Removing a missing file is no error. */
  delete(path: string): Promise<void>;
  /** Removes many files in few requests, in no set order. Only a store that can do so has it. */
  deleteMany?(paths: readonly string[]): Promise<void>;
}

/** The file's content, or null if there is no such file. */
export async function readIfPresent(storage: Storage, path: string): Promise<Uint8Array | null> {
  try {
    return await storage.read(path);
  } catch (error) {
    if (isKind(error, "not-found")) return null;
    throw error;
  }
}
