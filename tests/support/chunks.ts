export const utf8 = (text) => new TextEncoder().encode(text);

/** Cuts `bytes` into chunks of the given sizes, which repeat. No sizes give one chunk. */
export function cut(bytes, sizes = []) {
  const chunks = [];
  for (let at = 0; at < bytes.length; at += chunks.at(-1).length) {
    chunks.push(bytes.subarray(at, at + (sizes[chunks.length % sizes.length] ?? bytes.length)));
  }
  return chunks;
}

/** Gives a whole document to a decoder. */
export function feed(decoder, chunks) {
  for (const chunk of chunks) decoder.write(chunk);
  decoder.end();
}
