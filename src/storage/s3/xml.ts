import { SaxesParser } from "saxes";

type Fields = Record<string, string | undefined>;

export interface Reply {
  /** The text of each child of the root. */
  readonly fields: Fields;
  /** The same for each `Contents` element. */
  readonly contents: Fields[];
}

/** Null unless `bytes` are a whole document whose root has the given name. */
export function readXml(bytes: Uint8Array, root: string): Reply | null {
  const reply: Reply = { fields: {}, contents: [] };
  const parser = new SaxesParser();
  const open: string[] = [];
  let text = "";
  let rootName = "";
  parser.on("opentag", ({ name }) => {
    rootName ||= name;
    text = "";
    if (open.push(name) === 2 && name === "Contents") reply.contents.push({});
  });
  parser.on("text", (more) => text += more);
  parser.on("cdata", (more) => text += more);
  parser.on("closetag", ({ name }) => {
    if (open.length === 2) reply.fields[name] = text;
    if (open.length === 3 && open[1] === "Contents") reply.contents.at(-1)![name] = text;
    open.pop();
  });
  try {
    parser.write(new TextDecoder().decode(bytes)).close();
  } catch {
    return null;
  }
  return rootName === root ? reply : null;
}
