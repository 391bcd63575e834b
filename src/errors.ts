/**
 * What the caller should do about an error.
 *
 * - `usage`: change the call. A flag, option or definition is wrong.
 * - `input`: set the record aside. It cannot be used as it is.
 * - `not-found`: check the name. A table, file, topic or version is not there.
 * - `conflict`: start the work again. Another writer changed what it was based on.
 * - `unavailable`: try later. A broker or a store failed or did not answer.
 * - `refused`: ask someone with the right. A login, a permission or a rule of the table forbids it.
 * - `unsupported`: use another engine. The table needs a feature that silt lacks.
 * - `damaged`: repair or restore. Stored data is missing or unreadable.
 * - `data-loss`: decide whether to go on. The source no longer holds input that the table has not seen.
 */
export type ErrorKind =
  | "usage"
  | "input"
  | "not-found"
  | "conflict"
  | "unavailable"
  | "refused"
  | "unsupported"
  | "damaged"
  | "data-loss";

/** Every failure that silt foresees. The message is one line that names the place and the cause. */
export class SiltError extends Error {
  /** Always `"SiltError"`. */
  override readonly name: string = "SiltError";
  /** What the caller should do next. */
  readonly kind: ErrorKind;

  /** Makes an error of the given kind. */
  constructor(kind: ErrorKind, message: string, options?: ErrorOptions) {
    super(message, options);
    this.kind = kind;
  }
}

export function isKind(error: unknown, kind: ErrorKind): boolean {
  return error instanceof SiltError && error.kind === kind;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
