import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { openXml } from "../../src/formats/xml/parser.ts";
import { Rule } from "../../src/formats/xml/rule.ts";
import { cut, feed, utf8 } from "../support/chunks.ts";

const item = new Rule({ text: (texts, text) => texts.push(text), record() {} });
const items = new Rule({ others: "same", children: { item } });

function textsOf(document, sizes) {
  const texts = [];
  feed(openXml(items, texts), cut(typeof document === "string" ? utf8(document) : document, sizes));
  return texts;
}

function assertRefused(document, message) {
  for (const sizes of [[], [1]]) assert.throws(() => textsOf(document, sizes), { kind: "input", message });
}

/** How many MiB of `filler` the parser takes after `start` before it refuses. */
function refusedAfterMib(start, filler, message) {
  const decoder = openXml(items, []);
  const chunk = utf8(filler.repeat(1024 / filler.length));
  let kib = 0;
  decoder.write(utf8(start));
  assert.throws(() => {
    for (; kib < 100_000; kib++) decoder.write(chunk);
  }, { kind: "input", message });
  return Math.round(kib / 1024);
}

const declaring = (encoding, text) => `<?xml version="1.0" encoding="${encoding}"?><item>${text}</item>`;

Deno.test("an error gives the line, the column in characters, and the cause", () => {
  assertRefused("<a>\r\n<!--\n-->é😀<b></c>", "line 3, column 9: expected </b>, but found </c>");
  assertRefused('<a><b x="1" x="2">', "line 1, column 13: the attribute x is given twice");
  assertRefused("<a>R&D dept</a>", /column 5: "&" does not start a reference/);
  assertRefused("<a>\u001b[2J</a>", "line 1, column 4: the character U+001B is not allowed in XML");
  assertRefused("<a><b>text", /cut short: it ends inside <b>/);
  assertRefused("<a/>\n<a/>", /line 2, column 1: a document has one root element/);
  assertRefused('{"pmid": 1}', /expected XML, starting with "<", but found "{"/);
  assertRefused("", /the document is empty/);
  assertRefused('<?xml encoding="UTF-8"?><a/>', /the XML declaration is not of the form/);
  assertRefused("<!DOCTYPE a [ junk ]><a/>", /column 15: expected a declaration/);
  assertRefused("<a/><!DOCTYPE a>", /a DOCTYPE is allowed only once/);
});

Deno.test("places stay right far into a document, on many lines or on one", () => {
  const line = "<b><item>é</item></b>";
  assert.throws(() => textsOf(`<a>${`${line}\n`.repeat(20_000)} &`), /line 20001, column 2:/);
  assert.throws(() => textsOf(`<a>${line.repeat(20_000)}</b>`), /line 1, column 420004: expected <\/a>/);
});

Deno.test("a custom entity is refused by name, even when the document declares it", () => {
  const doctype = '<!DOCTYPE item [<!ENTITY big "aaaa"><!ENTITY file SYSTEM "secret.txt">]>';
  assert.deepEqual(textsOf(`${doctype}<item>x</item>`), ["x"]);
  assertRefused(`${doctype}<item>&file;</item>`, /the entity &file; is not one of XML's own/);
  assertRefused(`${doctype}<a b="&big;"/>`, /the entity &big;/);
});

Deno.test("a rule matches a name with or without a namespace prefix, and no longer name", () => {
  assert.deepEqual(textsOf("<a><x:item>1</x:item><subitem>2</subitem><item>3</item></a>"), ["1", "3"]);
});

Deno.test("each encoding gives the same text, however it is cut", () => {
  const text = "Núñez ".repeat(300).trim();
  const utf16 = (document) => Buffer.from(document, "utf16le");
  const documents = {
    "blank lines first": utf8(`\n\n${declaring("utf-8", text)}`),
    "UTF-8 with a mark and a stale declaration": utf8(`\ufeff${declaring("ISO-8859-1", text)}`),
    "UTF-8 that says UTF-16": utf8(declaring("utf-16", text)),
    "UTF-16LE with a mark and a stale declaration": utf16(`\ufeff${declaring("UTF-8", text)}`),
    "UTF-16BE with a mark": utf16(`\ufeff<item>${text}</item>`).swap16(),
    "UTF-16LE": utf16(declaring("UTF-16", text)),
    "UTF-16BE": utf16(declaring("UTF-16", text)).swap16(),
    "ISO-8859-1": Buffer.from(declaring("ISO-8859-1", text), "latin1"),
  };
  for (const [name, bytes] of Object.entries(documents)) {
    for (const sizes of [[], [1], [7]]) assert.deepEqual(textsOf(bytes, sizes), [text], name);
  }
  assert.deepEqual(textsOf(Buffer.from(declaring("windows-1252", "\x80\x92"), "latin1")), ["€’"]);
  assert.deepEqual(textsOf(Buffer.from(declaring("ISO-8859-2", "\xb3"), "latin1")), ["ł"]);
});

Deno.test("bytes that do not fit their encoding are refused, never guessed at", () => {
  assertRefused(Buffer.from("<item>Núñez</item>", "latin1"), /column 8: the byte 0xFA is not valid UTF-8/);
  assertRefused(Buffer.from("\ufeff<item>\ud800</item>", "utf16le"), /not valid utf-16le/);
  assertRefused(Buffer.from("\ufeff<item/>\n", "utf16le").subarray(0, -1), /ends inside a utf-16le character/);
  assertRefused(declaring("EBCDIC", "x"), /the encoding EBCDIC is not supported/);
  assertRefused(Uint8Array.of(0xff, 0xfe, 0, 0, 0x3c, 0, 0, 0), /utf-32le is not supported/);
});

Deno.test("nesting, names and attributes are taken up to their limits and refused past them", () => {
  const nested = (depth) => "<a>".repeat(depth) + "</a>".repeat(depth);
  const named = (length) => `<a><${"n".repeat(length)}></${"n".repeat(length)}></a>`;
  const attributed = (count) => `<a ${Array.from({ length: count }, (_, index) => `a${index}=""`).join(" ")}/>`;
  for (const document of [nested(1000), named(1000), attributed(256)]) assert.deepEqual(textsOf(document), []);
  assertRefused(nested(1001), /column 3001: elements nest deeper than the limit of 1000/);
  assertRefused(named(1001), /limit of 1000 bytes/);
  assertRefused(attributed(257), /limit of 256 attributes/);
});

Deno.test("a token or a record that never ends is refused as soon as it passes its limit", () => {
  assert.equal(refusedAfterMib('<a>\n<b c="', "x", /line 2, column 1: the markup .* limit of 16 MiB/), 16);
  assert.equal(refusedAfterMib("<a>\n<item>", "<b>x</b>", /line 2, column 1: the record .* limit of 64 MiB/), 64);
});

Deno.test("documents that are read at the same time do not disturb each other", () => {
  textsOf("<a/>");
  const texts = [];
  const [first, second] = [openXml(items, texts), openXml(items, texts)];
  first.write(utf8(`${" ".repeat(2000)}<item>one`));
  feed(second, [utf8(`${" ".repeat(2000)}<item>two</item>`)]);
  feed(first, [utf8("</item>")]);
  assert.deepEqual(texts, ["two", "one"]);
});
