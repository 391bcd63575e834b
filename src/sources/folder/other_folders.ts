/** Tells a landing folder that was moved, or copied with its table, from another folder that the same job reads. */
import { dirname } from "node:path";
import { SiltError } from "../../errors.ts";
import { ArchivedError } from "../../storage/archived.ts";
import { openStorage } from "../../storage/open.ts";
import { hashOfText } from "./content.ts";
import type { KnownFile, Ledger } from "./ledger.ts";
import { Cause } from "./left_behind.ts";
import { inodeOf, type ListedFile } from "./listed_file.ts";
import { isInputFile, isInputFolder, nameOf, pathBelow } from "./names.ts";

export interface Folder {
  readonly root: string;
  readonly files: readonly ListedFile[];
  /** A hash of the table's location. */
  readonly tableHash: number;
}

/**
 * The folder that this one replaces, if this one is new to the job or was in doubt. They share a file, by path and content,
 * and either the old folder has no files any more or the table has moved too.
 */
export async function findFormerFolder(ledger: Ledger, { root, files, tableHash }: Folder): Promise<string | null> {
  const { folders } = ledger;
  const isInDoubt = [...ledger.leftBehind].some(([at, cause]) => cause === Cause.copiedOrNew && pathBelow(root, at));
  if (folders.has(root) && !isInDoubt) return null;
  for (const [folder, tableHashThen] of folders) {
    if (folder === root || pathBelow(folder, root) || pathBelow(root, folder)) continue;
    const pairs = files.flatMap((file) => {
      const known = ledger.at(`${folder}/${file.path}`);
      return known && !known.facts.isGone ? [{ file, known }] : [];
    });
    if (pairs.length === 0 || (tableHashThen === tableHash && await hasInput(folder))) continue;
    for (const { file, known } of pairs) {
      if (file.stamp === known.facts.stamp || await unlessArchived(file.findOverlap([known]))) return folder;
    }
  }
  return null;
}

/** Whether a file of another folder still lies where the job last saw it. */
export async function isStillThere({ location, facts }: KnownFile): Promise<boolean> {
  if (location === null) return false;
  const info = await unlessOutOfReach(async () => (await openStorage(dirname(location))).stat(nameOf(location)));
  if (!info) return false;
  return facts.inode === undefined ? hashOfText(info.stamp) === facts.stamp : inodeOf(info) === facts.inode;
}

export function unlessArchived<T>(result: Promise<T>): Promise<T | undefined> {
  return result.catch((error) => error instanceof ArchivedError ? undefined : Promise.reject(error));
}

async function hasInput(folder: string): Promise<boolean> {
  const files = await unlessOutOfReach(async () => (await openStorage(folder)).walk("", isInputFolder));
  return files?.some(({ path }) => isInputFile(path)) ?? false;
}

/** A job that has moved on may have no access to where it was. An outage is another matter, and proves nothing. */
async function unlessOutOfReach<T>(look: () => Promise<T>): Promise<T | null> {
  try {
    return await look();
  } catch (error) {
    if (error instanceof SiltError && error.kind !== "unavailable") return null;
    throw error;
  }
}
