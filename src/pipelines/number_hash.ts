/**
 * SHA-256 of a number's digits, which always fit in one block. Deno's own costs several times as much for so short an
 * input, nearly all of it in making the hash object, and a PubMed load needs one for each citation.
 */

const PRIMES: number[] = [];
for (let n = 2; PRIMES.length < 64; n++) if (PRIMES.every((prime) => n % prime !== 0)) PRIMES.push(n);

/** The standard defines its constants as the first 32 bits of the fractions of these roots. */
const fractionBits = (root: number) => root % 1 * 2 ** 32;
const INITIAL = Int32Array.from(PRIMES.slice(0, 8), (prime) => fractionBits(Math.sqrt(prime)));
const ROUND_CONSTANTS = Int32Array.from(PRIMES, (prime) => fractionBits(Math.cbrt(prime)));

const schedule = new Int32Array(64);
const digest = new Uint8Array(32);
const digestWords = new DataView(digest.buffer);

/** In lower-case hex. */
export function sha256OfNumber(value: number): string {
  const text = String(value);
  schedule.fill(0, 0, 15);
  for (let at = 0; at <= text.length; at++) {
    schedule[at >> 2] |= (at < text.length ? text.charCodeAt(at) : 0x80) << 24 - 8 * (at & 3);
  }
  schedule[15] = 8 * text.length;
  extend(schedule);
  compress(schedule, digestWords);
  return digest.toHex();
}

function rotated(word: number, bits: number): number {
  return word >>> bits | word << 32 - bits;
}

function extend(words: Int32Array): void {
  for (let round = 16; round < 64; round++) {
    const far = words[round - 15];
    const near = words[round - 2];
    const farMix = rotated(far, 7) ^ rotated(far, 18) ^ far >>> 3;
    const nearMix = rotated(near, 17) ^ rotated(near, 19) ^ near >>> 10;
    words[round] = words[round - 16] + farMix + words[round - 7] + nearMix;
  }
}

function compress(words: Int32Array, out: DataView): void {
  let a = INITIAL[0];
  let b = INITIAL[1];
  let c = INITIAL[2];
  let d = INITIAL[3];
  let e = INITIAL[4];
  let f = INITIAL[5];
  let g = INITIAL[6];
  let h = INITIAL[7];
  for (let round = 0; round < 64; round++) {
    const choice = g ^ e & (f ^ g);
    const majority = a & b | c & (a | b);
    const sum = h + (rotated(e, 6) ^ rotated(e, 11) ^ rotated(e, 25)) + choice + ROUND_CONSTANTS[round] + words[round] |
      0;
    h = g, g = f, f = e, e = d + sum | 0;
    d = c, c = b, b = a;
    a = sum + (rotated(a, 2) ^ rotated(a, 13) ^ rotated(a, 22)) + majority | 0;
  }
  const state = [a, b, c, d, e, f, g, h];
  for (let word = 0; word < 8; word++) out.setInt32(4 * word, INITIAL[word] + state[word]);
}
