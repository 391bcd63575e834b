import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { SaxesParser } from "saxes";
import { isKind } from "../../src/errors.ts";
import { openXml } from "../../src/formats/xml/parser.ts";
import { Rule } from "../../src/formats/xml/rule.ts";
import { cut, feed, utf8 } from "../support/chunks.ts";

const RUNS = Number(Deno.env.get("SILT_FUZZ_RUNS") ?? 3000);
const ATTRIBUTES = ["id", "ix", "Type", "x:y", "b-2"];

const oneOf = fc.constantFrom;
const joined = (item, maxLength) => fc.array(item, { maxLength }).map((parts) => parts.join(""));
const space = oneOf("", "", "", " ", "\n", "\r\n\t");
// deno-fmt-ignore
const characters = joined(oneOf(
  "a", "plain words", " ", "  ", "\n", "\r\n", "\t", ">", "]", "]] ", "=", "é", "\u00a0", "\ufeff", "中", "😀", "\u007f",
  "&amp;", "&lt;", "&gt;", "&quot;", "&apos;", "&#233;", "&#x1F600;", "&#10;", "&#x0026;lt;",
), 5).filter((text) => !text.includes("]]>"));
const misc = oneOf("<!---->", "<!-- <a> & - é -->", "<?pi?>", "<?pi a='>' ? <b> ?>", "<?xml-model x?>", "\n");
const cdata = oneOf("<![CDATA[]]>", "<![CDATA[<a>&amp; ]] ]]]>", "<![CDATA[é\r\n<!--]]>");
const attribute = fc.tuple(oneOf(...ATTRIBUTES), space, oneOf('"', '"', "'"), characters);
const attributes = fc.uniqueArray(attribute, { maxLength: 3, selector: ([name]) => name })
  .map((all) => all.map(([name, gap, quote, value]) => ` ${name}${gap}=${gap}${quote}${value}${quote}`).join(""));
const name = oneOf("a", "ab", "Zed", "Year", "Title", "Abstract", "AbstractText", "m:i", "_x.1", "é", "a中");

function element(depth) {
  const children = depth === 0 ? [] : [{ arbitrary: element(depth - 1), weight: 4 }];
  const content = joined(fc.oneof({ arbitrary: characters, weight: 3 }, misc, cdata, ...children), 4);
  return fc.tuple(name, attributes, space, fc.option(content)).map(([name, attributes, gap, content]) =>
    content === null ? `<${name}${attributes}${gap}/>` : `<${name}${attributes}${gap}>${content}</${name}${gap}>`
  );
}

// The oracle hardly checks a DOCTYPE, so that part is never damaged. The padding outlasts the search for an encoding,
// which would join the first chunks, and at its longest makes the window slide in the middle of the document.
const prolog = fc.tuple(
  oneOf("", '<?xml version="1.0"?>', "<?xml version='1.0' encoding='UTF-8' standalone='yes' ?>"),
  oneOf("", "<!DOCTYPE a>", '<!DOCTYPE a PUBLIC "p" "a>.dtd" [<!ENTITY e "]>"><!-- ] --> %p; ]>'),
  fc.oneof({ arbitrary: fc.constant(1024), weight: 9 }, fc.integer({ min: 65_200, max: 65_500 })),
).map(([declaration, doctype, padding]) => declaration + doctype + " ".repeat(padding));
const body = fc.tuple(joined(misc, 1), element(3), joined(misc, 2)).map((parts) => parts.join(""));
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { maxLength: 5 });

// deno-fmt-ignore
const splinter = fc.oneof(
  oneOf("", "", "<", ">", "/", "&", ";", '"', "'", "=", " ", "-", "--", "]]>", "?", "!", "1", "@", "[", "`", "{", "×",
    "\uffff", "&e;", "&#0;", "&#xD800;", "&#X41;", "<a>", "</a>", "<b/>", ' id="1"', "<?xml?>").map(utf8),
  fc.uint8Array({ minLength: 1, maxLength: 1 }),
  oneOf([0xc0, 0x80], [0xe0, 0x80, 0x80], [0xed, 0xa0, 0x80], [0xf4, 0x90, 0x80, 0x80]),
);
const damage = fc.tuple(fc.noBias(fc.nat()), oneOf(0, 0, 1, 1, 2, 5, Infinity), splinter);

const everything = new Rule({
  others: "same",
  open: (events, tag) => void events.push([tag.name(), ...ATTRIBUTES.map((name) => tag.attribute(name))]),
  text: (events, text) => events.push(text),
});

/** The events of a document, or its error message. */
function ours(rule, chunks) {
  const events = [];
  try {
    feed(openXml(rule, events), chunks);
    return events;
  } catch (error) {
    if (!isKind(error, "input")) throw error;
    assert.match(error.message, /^line \d+, column \d+: .+$/);
    return error.message;
  }
}

/** The events of a document, or null if it is ill-formed. */
function theirs(bytes) {
  const tidy = (text) => text?.split(/[ \t\r\n]/).filter(Boolean).join(" ") ?? null;
  const events = [];
  let texts = [];
  const parser = new SaxesParser();
  const onText = (text) => texts = texts.map((before) => before + text);
  parser.on("text", onText);
  parser.on("cdata", onText);
  parser.on("opentag", (tag) => {
    events.push([tag.name, ...ATTRIBUTES.map((name) => tidy(tag.attributes[name]))]);
    texts.push("");
  });
  parser.on("closetag", () => events.push(tidy(texts.pop())));
  try {
    parser.write(new TextDecoder("utf-8", { fatal: true }).decode(bytes)).close();
    return events;
  } catch {
    return null;
  }
}

/** Returns whether the document is well-formed. */
function compare(bytes, sizes) {
  const expected = theirs(bytes);
  const whole = ours(everything, [bytes]);
  const chunks = cut(bytes, sizes);
  assert.deepEqual(ours(everything, chunks), whole);
  assert.deepEqual(ours(new Rule({}), chunks), typeof whole === "string" ? whole : []);
  // The oracle lets text follow the target of an instruction with no space, if that text starts with "?".
  if (expected && /expected "\?>"/.test(whole)) return false;
  assert.deepEqual(typeof whole === "string" ? null : whole, expected);
  return expected !== null;
}

Deno.test("generated documents give the names, attributes and text that saxes gives, however they are cut", async () => {
  const property = fc.property(prolog, body, sizes, (prolog, body, sizes) => void compare(utf8(prolog + body), sizes));
  await fc.assert(property, { seed: 1, numRuns: RUNS / 3 });
});

Deno.test("damaged documents get the verdict of saxes, and the same error however they are cut or skipped", async () => {
  const verdicts = [];
  const property = fc.property(prolog, body, damage, sizes, (prolog, body, [place, removed, inserted], sizes) => {
    const bytes = utf8(body);
    const at = place % bytes.length;
    const parts = [utf8(prolog), bytes.subarray(0, at), inserted, bytes.subarray(at + removed)];
    verdicts.push(compare(Buffer.concat(parts.map((part) => Uint8Array.from(part))), sizes));
  });
  await fc.assert(property, { seed: 2, numRuns: RUNS });
  const accepted = verdicts.filter(Boolean).length / verdicts.length;
  assert.ok(accepted > 0.05 && accepted < 0.6, `${accepted} of the documents were accepted`);
});

Deno.test("every byte gets the verdict of saxes in a name, a value and text, at each place in a word", () => {
  for (const template of ["<a><n*></n*></a>", '<a><b n*="1"></b></a>', '<a><b id="*"></b></a>', "<a>*z</a>"]) {
    for (const before of ["", "x", "xx", "xxx"]) {
      for (let byte = 0; byte < 256; byte++) {
        compare(utf8(template.replaceAll("*", `${before}*`)).map((other) => other === 0x2a ? byte : other), []);
      }
    }
  }
});
