/** Which files of a landing folder are input, and in what order. */

const HIDDEN = /^[._]/;
/** What downloaders, editors and copying tools call a file that is not finished, or not the real one. */
const TEMPORARY =
  /(\.(tmp|temp|part|partial|filepart|crdownload|download|opdownload|inprogress|aria2|swp|_copying_)|~)$|^~\$|^#.*#$/i;
/** What NLM and desktops put beside the data. */
const COMPANION = /(\.md5|_stats\.html|:Zone\.Identifier)$|^(README\.txt|Thumbs\.db|desktop\.ini)$/i;

const POSITION_PREFIX = "file:";

export function filePositionName(path: string): string {
  return POSITION_PREFIX + path;
}

export function pathInPosition(name: string): string {
  return name.slice(POSITION_PREFIX.length);
}

export function isInputFolder(path: string): boolean {
  const name = nameOf(path);
  return !HIDDEN.test(name) && !TEMPORARY.test(name);
}

export function isInputFile(path: string): boolean {
  return isInputFolder(path) && !COMPANION.test(nameOf(path));
}

/** Whether this is a data file or a deletion vector of one of `tables`, which are folders that end in a slash. */
export function isTableFile(path: string, tables: ReadonlySet<string>): boolean {
  return /\.(parquet|bin)$/.test(path) &&
    [...path.matchAll(/\//g)].some(({ index }) => tables.has(path.slice(0, index + 1)));
}

/** Orders by code point, as object stores list. JavaScript's own order is by UTF-16 unit, which differs above U+FFFF. */
export function compareByCodePoint(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

function nameOf(path: string): string {
  return path.slice(path.lastIndexOf("/") + 1);
}
