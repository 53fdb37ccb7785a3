import fc from "fast-check";

/** `SCHEMA_RUNS=10 npm test` makes the property tests of the schema model ten times as long. */
export const RUNS = Number(process.env.SCHEMA_RUNS ?? 1);

/** Seeded choices. Two with one seed make the same, but for the `meaning` that `slip` numbers. */
export class Dice {
  readonly #numbers: number[];
  #next = 0;
  /** How many choices of meaning have been made. */
  meanings = 0;

  constructor(
    seed: number,
    readonly slip = -1,
  ) {
    this.#numbers = fc.sample(fc.noBias(fc.nat(1_000_000)), { seed, numRuns: 1009 });
  }

  below(limit: number) {
    return this.#numbers[this.#next++ % this.#numbers.length] % limit;
  }

  pick(...choices) {
    return choices[this.below(choices.length)];
  }

  /** Calls one of the functions. */
  run(...makers) {
    return this.pick(...makers.filter(Boolean))();
  }

  chance(percent = 50) {
    return this.below(100) < percent;
  }

  some(choices) {
    return choices.filter(() => this.chance());
  }

  /** One of choices that all mean different things. */
  meaning(...choices) {
    const shift = this.meanings++ === this.slip ? 1 : 0;
    return choices[(this.below(choices.length) + shift) % choices.length];
  }
}
