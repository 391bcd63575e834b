/** Reads the two XML replies that silt needs from S3: an error, and a page of a listing. */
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
  const openElements: string[] = [];
  let text = "";
  let rootName = "";
  parser.on("opentag", ({ name }) => {
    rootName ||= name;
    text = "";
    openElements.push(name);
    if (openElements.length === 2 && name === "Contents") reply.contents.push({});
  });
  const addText = (more: string) => {
    text += more;
  };
  parser.on("text", addText);
  parser.on("cdata", addText);
  parser.on("closetag", ({ name }) => {
    if (openElements.length === 2) reply.fields[name] = text;
    if (openElements.length === 3 && openElements[1] === "Contents") reply.contents.at(-1)![name] = text;
    openElements.pop();
  });
  try {
    parser.write(new TextDecoder().decode(bytes)).close();
  } catch {
    return null;
  }
  return rootName === root ? reply : null;
}
