import { SiltError } from "../errors.ts";
import type { ByteRange, FileInfo, Storage } from "./storage.ts";

/** Files in a map, for tests and simulations. */
export class MemoryStorage implements Storage {
  readonly #files = new Map<string, { bytes: Uint8Array; info: FileInfo }>();
  #writes = 0;

  constructor(readonly location: string = "memory://table") {}

  read(path: string, range?: ByteRange): Promise<Uint8Array> {
    const file = this.#files.get(path);
    if (file) return Promise.resolve(file.bytes.slice(range?.start, range?.end));
    return Promise.reject(new SiltError("not-found", `cannot read ${this.location}/${path}: no such file`));
  }

  async *stream(path: string): AsyncIterable<Uint8Array> {
    yield await this.read(path);
  }

  stat(path: string): Promise<FileInfo | null> {
    return Promise.resolve(this.#files.get(path)?.info ?? null);
  }

  write(path: string, bytes: Uint8Array): Promise<void> {
    const info = { path, sizeBytes: bytes.length, modifiedMs: Date.now(), stamp: String(this.#writes++) };
    this.#files.set(path, { bytes: new Uint8Array(bytes), info });
    return Promise.resolve();
  }

  async create(path: string, bytes: Uint8Array): Promise<boolean> {
    if (this.#files.has(path)) return false;
    await this.write(path, bytes);
    return true;
  }

  list(folder: string, after = ""): Promise<string[]> {
    const names = this.#below(folder).map((file) => file.path.slice(prefixOf(folder).length));
    return Promise.resolve(names.filter((name) => !name.includes("/") && name > after).sort());
  }

  walk(folder: string, enter: (path: string) => boolean = () => true): Promise<FileInfo[]> {
    const isReached = ({ path }: FileInfo) => {
      const slashes = [...path.matchAll(/\//g)].map(({ index }) => index);
      const subfolders = slashes.filter((end) => end > folder.length).map((end) => path.slice(0, end));
      return subfolders.every((subfolder) => enter(subfolder));
    };
    return Promise.resolve(this.#below(folder).filter(isReached));
  }

  delete(path: string): Promise<void> {
    this.#files.delete(path);
    return Promise.resolve();
  }

  #below(folder: string): FileInfo[] {
    return [...this.#files.values()].map((file) => file.info).filter((info) => info.path.startsWith(prefixOf(folder)));
  }
}

function prefixOf(folder: string): string {
  return folder === "" ? "" : `${folder}/`;
}
