/**
 * Storage in an S3 bucket. A file's key is the prefix, a slash and its path; folders exist only as parts of keys.
 *
 * A commit is a PUT with `If-None-Match: *`. Some S3-compatible stores accept that header and ignore it, so before its
 * first write to a location a process probes the store: it puts one key twice, and the second put must be refused.
 */
import { isKind, SiltError } from "../../errors.ts";
import type { ByteRange, FileInfo, Storage } from "../storage.ts";
import { needsPrefix, parseAddress } from "../s3/address.ts";
import { S3Client } from "../s3/client.ts";
import {
  deleteObject,
  getObject,
  headObject,
  listPage,
  type PageOptions,
  putIfAbsent,
  putObject,
  streamObject,
} from "../s3/bucket.ts";
import type { S3Settings } from "../s3/settings.ts";

/** Sorts after every name in a folder. */
const LAST_CHARACTER = "\u{10FFFF}";
const MAX_REMEMBERED_PROBES = 1000;

/** By endpoint and location: a table is opened many times in a process, and probed once. */
const probes = new Map<string, Promise<void>>();

/** The objects below `s3://BUCKET/PREFIX`. The store must obey `If-None-Match`, which is how a commit claims its name. */
export class S3Storage implements Storage {
  readonly location: string;
  readonly filesAppearWhole = true;
  readonly #prefix: string;
  readonly #client: S3Client;
  readonly #probeName: string;
  #bucketExists = false;

  constructor(location: string, settings: S3Settings) {
    const { bucket, prefix } = parseAddress(location);
    this.location = `s3://${bucket}${prefix && `/${prefix}`}`;
    this.#prefix = prefix;
    this.#client = new S3Client(bucket, settings);
    this.#probeName = `${settings.endpoint} ${this.location}`;
  }

  read(path: string, range?: ByteRange): Promise<Uint8Array> {
    return getObject(this.#client, this.#key(path), { range });
  }

  stream(path: string): AsyncIterable<Uint8Array> {
    return streamObject(this.#client, this.#key(path));
  }

  async stat(path: string): Promise<FileInfo | null> {
    const info = path === "" ? await this.#statRoot() : await headObject(this.#client, this.#key(path));
    // A listing fails if it is the bucket that is missing.
    if (!info && !this.#bucketExists) await this.#firstKey(this.#key(""));
    this.#bucketExists = true;
    return info && { ...info, path };
  }

  async write(path: string, bytes: Uint8Array): Promise<void> {
    await this.#checkWritable();
    await putObject(this.#client, this.#key(path), { body: bytes });
  }

  async create(path: string, bytes: Uint8Array): Promise<boolean> {
    await this.#checkWritable();
    return await putIfAbsent(this.#client, this.#key(path), { body: bytes });
  }

  async list(folder: string, after = ""): Promise<string[]> {
    const prefix = this.#key(folder && `${folder}/`);
    const names: string[] = [];
    let token: string | undefined;
    do {
      const page = await listPage(this.#client, prefix, { flat: true, after: after && prefix + after, token });
      names.push(...page.objects.map(({ path }) => path.slice(prefix.length)));
      token = page.next;
    } while (token);
    return names.filter((name) => name > after).sort();
  }

  /** One listing of all that lies below, which costs a request for 1,000 objects and none for a folder. */
  async walk(folder: string, enter: (path: string) => boolean = () => true): Promise<FileInfo[]> {
    const root = this.#key("");
    const prefix = this.#key(folder && `${folder}/`);
    const entered = new Map<string, boolean>();
    const files: FileInfo[] = [];
    /** The outermost folder of `path` that `enter` turns down, if any. */
    const skippedFolderOf = (path: string) => {
      for (let end = path.indexOf("/", prefix.length - root.length); end >= 0; end = path.indexOf("/", end + 1)) {
        const ancestor = path.slice(0, end);
        if (!entered.has(ancestor)) entered.set(ancestor, enter(ancestor));
        if (!entered.get(ancestor)) return ancestor;
      }
    };
    let from: PageOptions = {};
    while (true) {
      const { objects, next } = await listPage(this.#client, prefix, from);
      let skipped: string | undefined;
      for (const object of objects) {
        const path = object.path.slice(root.length);
        skipped = skippedFolderOf(path);
        // A key that ends in a slash is a console's mark for a folder.
        if (skipped === undefined && !object.path.endsWith("/")) files.push({ ...object, path });
      }
      if (!next) return files;
      // A page that ends in a folder not to be entered is followed by one that starts after that folder.
      const after = skipped === undefined ? undefined : `${root}${skipped}/${LAST_CHARACTER}`;
      from = after && !objects.at(-1)!.path.startsWith(after) ? { after } : { token: next };
    }
  }

  delete(path: string): Promise<void> {
    return deleteObject(this.#client, this.#key(path));
  }

  #key(path: string): string {
    return this.#prefix === "" ? path : `${this.#prefix}/${path}`;
  }

  async #firstKey(prefix: string): Promise<string | undefined> {
    return (await listPage(this.#client, prefix, { maxKeys: 1 })).objects[0]?.path;
  }

  /** The object whose key is the prefix itself. */
  async #statRoot(): Promise<FileInfo | null> {
    const key = this.#prefix;
    if (key === "") return null;
    try {
      const info = await headObject(this.#client, key);
      // Some tools mark a folder with an empty object of its name.
      return info?.sizeBytes === 0 && await this.#firstKey(`${key}/`) ? null : info;
    } catch (error) {
      if (!isKind(error, "refused")) throw error;
      // A policy for PREFIX/* does not cover PREFIX. It is a folder then, unless such an object can be seen.
      const first = await this.#firstKey(key).catch((listError) =>
        isKind(listError, "refused") ? "" : Promise.reject(listError)
      );
      if (first === key) throw error;
      return null;
    }
  }

  #checkWritable(): Promise<void> {
    if (this.#prefix === "") throw needsPrefix(this.#client.bucket);
    let probe = probes.get(this.#probeName);
    if (!probe) {
      if (probes.size >= MAX_REMEMBERED_PROBES) probes.clear();
      probe = this.#probe();
      probes.set(this.#probeName, probe);
      probe.catch(() => probes.delete(this.#probeName));
    }
    return probe;
  }

  /** A store that takes a second put of one key would let two writers make the same version, and lose one. */
  async #probe(): Promise<void> {
    // Vacuum knows this form of name, in case the process dies before it has removed the object.
    const key = this.#key(`.${crypto.randomUUID()}.tmp`);
    const put = () => putIfAbsent(this.#client, key, { body: new Uint8Array(1) });
    let replaced: boolean;
    try {
      await put();
      replaced = await put();
    } catch (error) {
      await deleteObject(this.#client, key).catch(() => {});
      throw error;
    }
    await deleteObject(this.#client, key);
    if (!replaced) return;
    throw new SiltError(
      "unsupported",
      `cannot write to ${this.location}: the store ignores If-None-Match, so one commit could overwrite another`,
    );
  }
}
