/** The three syntaxes in which people keep Kafka's client settings. */

export type Entry = readonly [name: string, value: string];

const ESCAPES: Readonly<Record<string, string>> = { n: "\n", r: "\r", t: "\t", f: "\f" };
const LINE_BREAK = /\r\n|\r|\n/;

/** Java's `.properties`: `=`, `:` or a space after the name, backslash escapes, and lines that continue. */
export function parseJavaProperties(text: string): Entry[] {
  const entries: Entry[] = [];
  let line = "";
  for (const physical of [...text.split(LINE_BREAK), ""]) {
    const part = physical.trimStart();
    if (line === "" && /^([#!]|$)/.test(part)) continue;
    let end = part.length;
    while (part[end - 1] === "\\") end--;
    // An odd number of backslashes at the end continues the line. Pairs are escaped backslashes.
    const continues = (part.length - end) % 2 === 1;
    line += continues ? part.slice(0, -1) : part;
    if (continues) continue;
    const [head, name] = /^([^\s=:]*)\s*[=:]?\s*/.exec(line)!;
    // Kafka trims every value after Java has read it.
    entries.push([name, unescape(line.slice(head.length)).trim()]);
    line = "";
  }
  return entries;
}

/** kcat's `NAME=VALUE` lines, in which a backslash is an ordinary character. */
export function parseKcatConfig(text: string): Entry[] {
  return text.split(LINE_BREAK).flatMap((line): Entry[] => {
    const at = line.indexOf("=");
    return at < 0 || /^\s*#/.test(line) ? [] : [[line.slice(0, at).trim(), line.slice(at + 1).trim()]];
  });
}

/** The first login module of a `sasl.jaas.config`, with its options. Undefined if the text is not of that form. */
export function parseJaas(text: string): { module: string; options: Map<string, string> } | undefined {
  const head = /^\s*([\w.$]+)\s+(?:required|requisite|sufficient|optional)\b/i.exec(text);
  if (!head) return undefined;
  const option = /\s*([\w.$-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^\s;"']+))/sy;
  const options = new Map<string, string>();
  let end = head[0].length;
  option.lastIndex = end;
  for (let match = option.exec(text); match; match = option.exec(text)) {
    const [, name, doubleQuoted, singleQuoted, bare] = match;
    options.set(name, bare ?? unescape(doubleQuoted ?? singleQuoted));
    end = option.lastIndex;
  }
  return /^\s*(;|$)/.test(text.slice(end)) ? { module: head[1], options } : undefined;
}

function unescape(text: string): string {
  return text.replace(
    /\\(?:u([\da-fA-F]{4})|(.))/gs,
    (_, code?: string, char = "") => code ? String.fromCharCode(parseInt(code, 16)) : ESCAPES[char] ?? char,
  );
}
