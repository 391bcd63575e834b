/** The checksum of a record batch: https://www.rfc-editor.org/rfc/rfc3720#appendix-B.4 */

const POLYNOMIAL = 0x82f63b78;

// "Slicing by 8": eight tables of 256 entries, end to end, so that the loop takes eight bytes a step. Table k, which
// starts at 256 * k, holds the CRC of each byte when k zero bytes follow it.
const TABLE = new Int32Array(8 * 256);
for (let byte = 0; byte < 256; byte++) {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ POLYNOMIAL : crc >>> 1;
  TABLE[byte] = crc;
}
for (let i = 256; i < TABLE.length; i++) TABLE[i] = (TABLE[i - 256] >>> 8) ^ TABLE[TABLE[i - 256] & 0xff];

/** The CRC-32C (Castagnoli) of `bytes`, as a signed 32-bit number. */
export function crc32c(bytes: Uint8Array): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  let crc = -1;
  let at = 0;
  for (const last = bytes.length - 8; at <= last; at += 8) {
    const low = crc ^ view.getInt32(at, true);
    const high = view.getInt32(at + 4, true);
    crc = TABLE[1792 + (low & 0xff)] ^ TABLE[1536 + ((low >>> 8) & 0xff)] ^
      TABLE[1280 + ((low >>> 16) & 0xff)] ^ TABLE[1024 + (low >>> 24)] ^
      TABLE[768 + (high & 0xff)] ^ TABLE[512 + ((high >>> 8) & 0xff)] ^
      TABLE[256 + ((high >>> 16) & 0xff)] ^ TABLE[high >>> 24];
  }
  for (; at < bytes.length; at++) crc = TABLE[(crc ^ bytes[at]) & 0xff] ^ (crc >>> 8);
  return ~crc;
}
