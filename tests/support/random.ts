/** Seeded randomness, so that a failure can be run again from its seed. */
export class Random {
  #state: number;

  constructor(readonly seed: number) {
    this.#state = Math.imul(seed + 1, 0x2c1b3c6d);
  }

  /** From 0 up to but not including `limit`, which is at most 2^32. */
  below(limit: number): number {
    let x = this.#state = this.#state + 0x9e3779b9 | 0;
    x = Math.imul(x ^ x >>> 16, 0x21f0aaad);
    x = Math.imul(x ^ x >>> 15, 0x735a2d97);
    return Math.floor(((x ^ x >>> 15) >>> 0) / 2 ** 32 * limit);
  }

  chance(probability: number): boolean {
    return this.below(1e6) < probability * 1e6;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  list<T>(length: number, make: (index: number) => T): T[] {
    return Array.from({ length }, (_, index) => make(index));
  }

  /** A copy of `bytes` that is cut short, or has a few bytes changed, inserted or removed. */
  damaged(bytes: Uint8Array): Uint8Array {
    if (this.chance(0.05)) return bytes.slice(0, this.below(bytes.length));
    const copy = Array.from(bytes);
    for (let edits = 1 + this.below(3); edits > 0; edits--) {
      const at = this.below(copy.length);
      if (this.chance(0.5)) copy[at] ^= 1 << this.below(8);
      else if (this.chance(0.6)) copy[at] = this.pick([0, 0x7f, 0xff, this.below(256)]);
      else copy.splice(at, this.below(5), ...this.pick([[], [0xfe, 0xff, 0xff, 0xff, 0x07], [0x39, 0x39, 0x39]]));
    }
    return Uint8Array.from(copy);
  }
}

/** Runs `check` for each seed below `count`. A failure names its seed. */
export async function forSeeds(count: number, check: (random: Random) => unknown): Promise<void> {
  for (let seed = 0; seed < count; seed++) {
    try {
      await check(new Random(seed));
    } catch (error) {
      throw new Error(`failed with seed ${seed}`, { cause: error });
    }
  }
}
