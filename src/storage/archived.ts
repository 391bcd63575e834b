import { SiltError } from "../errors.ts";

/** The object is in an archive tier: it is listed, and has the same stamp, but cannot be read until it is restored. */
export class ArchivedError extends SiltError {
  constructor(message: string) {
    super("refused", message);
  }
}
