const OWNER_WRITE = 0o200;

/**
 * Tells which local files some process holds open for writing. That catches a download that has stalled, which a quiet
 * period cannot. It looks once, when first asked, and sees only what Linux shows this user: elsewhere it finds none.
 */
export class OpenWriters {
  #paths: Set<string> | undefined;

  holds(file: string): boolean {
    if (Deno.build.os !== "linux") return false;
    this.#paths ??= pathsOpenForWriting();
    return this.#paths.has(ifVisible(() => Deno.realPathSync(file)) ?? file);
  }
}

function pathsOpenForWriting(): Set<string> {
  const paths = new Set<string>();
  for (const pid of namesIn("/proc").filter((name) => /^\d+$/.test(name))) {
    for (const descriptor of namesIn(`/proc/${pid}/fd`)) {
      const link = `/proc/${pid}/fd/${descriptor}`;
      const path = ifVisible(() => Deno.readLinkSync(link));
      // The link's own permissions are the mode in which the file was opened.
      if (path?.startsWith("/") && (ifVisible(() => Deno.lstatSync(link).mode) ?? 0) & OWNER_WRITE) paths.add(path);
    }
  }
  return paths;
}

function namesIn(folder: string): string[] {
  return ifVisible(() => Array.from(Deno.readDirSync(folder), (entry) => entry.name)) ?? [];
}

/** Processes end while we look, and those of other users are closed to us. */
function ifVisible<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}
