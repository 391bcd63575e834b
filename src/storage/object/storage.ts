/**
 * Storage in a bucket of S3, Azure or GCS. A file's key is the prefix, a slash and its path; folders exist only as parts
 * of keys. This file maps paths to keys, pages through listings, and retries each of the `Bucket`'s operations.
 *
 * A commit is a conditional create. Some compatible stores accept the condition and ignore it, so before its first
 * write to a location a process probes the store: it creates one key twice, and the second must be refused.
 */
import { mapLimited } from "../../async.ts";
import { isKind, SiltError } from "../../errors.ts";
import { DELETES_AT_ONCE } from "../delete_all.ts";
import { Failure } from "../http/failure.ts";
import type { ByteRange, FileInfo, Storage } from "../storage.ts";
import { BATCH_KEYS, type Bucket, checkKey, needsPrefix, type Page, type PageOptions } from "./bucket.ts";
import { getObject, streamObject } from "./download.ts";

/** Sorts after every name in a folder. */
const LAST_CHARACTER = "\u{10FFFF}";
const MAX_REMEMBERED_PROBES = 1000;

/** By endpoint and location: a table is opened many times in a process, and probed once. */
const probes = new Map<string, Promise<void>>();

/** The objects below a prefix, which has no slash at the end and is empty for the whole bucket. */
export class ObjectStorage implements Storage {
  readonly location: string;
  readonly filesAppearWhole: boolean;
  readonly #bucket: Bucket;
  readonly #root: string;
  readonly #prefix: string;
  readonly #probeName: string;
  #bucketExists = false;

  constructor(bucket: Bucket, prefix: string) {
    this.#bucket = bucket;
    this.#root = bucket.client.service.root;
    this.#prefix = prefix;
    this.location = prefix === "" ? this.#root : `${this.#root}/${prefix}`;
    this.filesAppearWhole = bucket.objectsAppearWhole;
    this.#probeName = `${bucket.endpoint} ${this.location}`;
  }

  async read(path: string, range?: ByteRange): Promise<Uint8Array> {
    return await getObject(this.#bucket, this.#key(path), range);
  }

  async *stream(path: string): AsyncIterable<Uint8Array> {
    yield* streamObject(this.#bucket, this.#key(path));
  }

  async stat(path: string): Promise<FileInfo | null> {
    const info = path === "" ? await this.#statRoot() : await this.#head(this.#key(path));
    // A listing fails if it is the bucket that is missing.
    if (!info && !this.#bucketExists) await this.#firstKey(this.#key(""));
    this.#bucketExists = true;
    return info && { ...info, path };
  }

  async write(path: string, bytes: Uint8Array): Promise<void> {
    const key = this.#key(path);
    await this.#checkWritable(key, bytes);
    await this.#retry("write", key, () => this.#bucket.put(key, bytes));
  }

  async create(path: string, bytes: Uint8Array): Promise<boolean> {
    const key = this.#key(path);
    await this.#checkWritable(key, bytes);
    return await this.#putIfAbsent(key, bytes);
  }

  async list(folder: string, after = ""): Promise<string[]> {
    const prefix = this.#key(folder && `${folder}/`);
    const names: string[] = [];
    let token: string | undefined;
    do {
      const page = await this.#listPage(prefix, { flat: true, after: after && prefix + after, token });
      names.push(...page.objects.map(({ path }) => path.slice(prefix.length)));
      token = page.next;
    } while (token);
    return names.filter((name) => name > after).sort();
  }

  /** One listing of all that lies below, which costs a request for each page of objects and none for a folder. */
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
      const { objects, next } = await this.#listPage(prefix, from);
      let skipped: string | undefined;
      for (const object of objects) {
        const path = object.path.slice(root.length);
        skipped = skippedFolderOf(path);
        // A key that ends in a slash is a console's mark for a folder.
        if (skipped === undefined && !object.path.endsWith("/")) files.push({ ...object, path });
      }
      if (!next) return files;
      // A page that ends in a folder not to be entered is followed by one that starts after that folder.
      const after = `${root}${skipped}/${LAST_CHARACTER}`;
      const canSkip = skipped !== undefined && this.#bucket.canListAfter && !objects.at(-1)!.path.startsWith(after);
      // GCS wants the same parameters with a token as in the request that gave it.
      from = canSkip ? { after } : { ...from, token: next };
    }
  }

  async delete(path: string): Promise<void> {
    await this.#delete(this.#key(path));
  }

  /** What a batch leaves is deleted singly, which retries it or gives the reason with its key. */
  async deleteMany(paths: readonly string[]): Promise<void> {
    const bucket = this.#bucket;
    const keys = paths.map((path) => this.#key(path));
    for (let start = 0; start < keys.length; start += BATCH_KEYS) {
      const batch = keys.slice(start, start + BATCH_KEYS);
      const left = bucket.deleteBatch ? await this.#retry("delete", batch[0], () => bucket.deleteBatch!(batch)) : batch;
      await mapLimited(left, DELETES_AT_ONCE, (key) => this.#delete(key));
    }
  }

  #key(path: string): string {
    const key = this.#prefix === "" ? path : `${this.#prefix}/${path}`;
    checkKey(this.#root, key);
    return key;
  }

  #retry<T>(verb: string, key: string, attempt: () => Promise<T>): Promise<T> {
    return this.#bucket.client.withRetries({ verb, key }, attempt);
  }

  #head(key: string): Promise<FileInfo | null> {
    return this.#retry("read", key, () => this.#bucket.head(key));
  }

  #putIfAbsent(key: string, bytes: Uint8Array): Promise<boolean> {
    return this.#retry("write", key, () => this.#bucket.putIfAbsent(key, bytes));
  }

  #delete(key: string): Promise<void> {
    return this.#retry("delete", key, () => this.#bucket.delete(key));
  }

  #listPage(prefix: string, options: PageOptions): Promise<Page> {
    return this.#retry("list", prefix, async () => {
      const page = await this.#bucket.listPage(prefix, options);
      const isStuck = page.next === "" || (page.next !== undefined && page.next === options.token);
      if (isStuck) throw new Failure("unsupported", "the store gives no next page");
      return page;
    });
  }

  async #firstKey(prefix: string): Promise<string | undefined> {
    let page = await this.#listPage(prefix, { maxKeys: 1 });
    while (page.objects.length === 0 && page.next) page = await this.#listPage(prefix, { token: page.next });
    return page.objects[0]?.path;
  }

  /** The object whose key is the prefix itself. */
  async #statRoot(): Promise<FileInfo | null> {
    const key = this.#prefix;
    if (key === "") return null;
    try {
      const info = await this.#head(key);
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

  #checkWritable(key: string, { length }: Uint8Array): Promise<void> {
    if (this.#prefix === "") throw needsPrefix(this.#root);
    const { maxPutBytes } = this.#bucket;
    if (length > maxPutBytes) {
      throw new SiltError(
        "unsupported",
        `cannot write ${this.#root}/${key}: it has ${length} bytes, and one upload takes at most ${maxPutBytes}`,
      );
    }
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
    const put = () => this.#putIfAbsent(key, new Uint8Array(1));
    let replaced: boolean;
    try {
      await put();
      replaced = await put();
    } catch (error) {
      await this.#delete(key).catch(() => {});
      throw error;
    }
    await this.#delete(key);
    if (!replaced) return;
    throw new SiltError(
      "unsupported",
      `cannot write to ${this.location}: the store ignores ${this.#bucket.createCondition}, ` +
        "so one commit could overwrite another",
    );
  }
}
