/** Reads the small XML replies of S3 and Azure: errors, and pages of listings. */
import { SaxesParser } from "saxes";

export interface XmlElement {
  readonly name: string;
  readonly attributes: Readonly<Record<string, string | undefined>>;
  readonly children: XmlElement[];
  text: string;
}

/** Null unless `bytes` are a whole document whose root has the given name. */
export function readXml(bytes: Uint8Array, rootName: string): XmlElement | null {
  const document: XmlElement = { name: "", attributes: {}, children: [], text: "" };
  const open = [document];
  const parser = new SaxesParser();
  parser.on("opentag", ({ name, attributes }) => {
    const element = { name, attributes, children: [], text: "" };
    open.at(-1)!.children.push(element);
    open.push(element);
  });
  const addText = (text: string) => {
    open.at(-1)!.text += text;
  };
  parser.on("text", addText);
  parser.on("cdata", addText);
  parser.on("closetag", () => void open.pop());
  try {
    parser.write(new TextDecoder().decode(bytes)).close();
  } catch {
    return null;
  }
  return findChildren(document, rootName)[0] ?? null;
}

export function findChildren(parent: XmlElement | null | undefined, name: string): XmlElement[] {
  return parent?.children.filter((child) => child.name === name) ?? [];
}

/** The text of each child, by its name. */
export function readFields(parent: XmlElement | null | undefined): Record<string, string | undefined> {
  return Object.fromEntries(parent?.children.map(({ name, text }) => [name, text]) ?? []);
}
