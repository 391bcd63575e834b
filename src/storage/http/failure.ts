/** One try that failed, and what an HTTP status means for the caller where the three stores agree. */
import type { ErrorKind } from "../../errors.ts";

const MAX_MESSAGE_LENGTH = 300;
export const REPLACED = "the object was replaced while it was being read";

/** `StoreClient` tries again if the kind is `unavailable`, and otherwise reports it with the key. */
export class Failure extends Error {
  constructor(readonly kind: ErrorKind, message: string, readonly details: FailureDetails = {}) {
    super(message);
  }
}

export interface FailureDetails {
  readonly status?: number;
  /** The store's name for the error. */
  readonly code?: string;
  /** How long the store asks to be left alone. */
  readonly retryAfterMs?: number;
  readonly timedOut?: boolean;
  readonly archived?: boolean;
}

/** What a store's own error code adds to the status. */
export type Meaning = "no-object" | "no-bucket" | "archived" | "denied" | "transient";

/** An error reply, as a store's module has read it. */
export interface ErrorReply {
  readonly code: string;
  readonly message: string;
  readonly meaning?: Meaning;
}

/** The store's words, for messages. */
export interface Terms {
  readonly bucket: "bucket" | "container";
  /** The settings to check when the reply does not look like the store's. */
  readonly endpointSettings: string;
  /** The variable that names further certificate authorities. */
  readonly caSetting: string;
}

export function toFailure({ status, headers }: Response, reply: ErrorReply, terms: Terms): Failure {
  const { code, message, meaning } = reply;
  const retryAfterMs = Number(headers.get("retry-after")) * 1000 || undefined;
  const details = { status, code, retryAfterMs, archived: meaning === "archived" };
  const statusAndCode = `${status} ${code}`.trim();
  const answer = message === "" ? statusAndCode : `${statusAndCode}: ${message}`;
  const fail = (kind: ErrorKind, text: string) => new Failure(kind, text, details);
  if (meaning === "no-object") return fail("not-found", "no such object");
  // Not `not-found`, which callers take for a table or a folder with nothing in it yet.
  if (meaning === "no-bucket") return fail("usage", `the ${terms.bucket} does not exist`);
  if (meaning === "archived") {
    return fail("refused", `the object is archived, and must be restored first (${statusAndCode})`);
  }
  if (meaning === "transient") return fail("unavailable", `the store answered ${answer}`);
  if (meaning === "denied" || status === 401 || status === 403) {
    return fail("refused", `access was refused (${answer})`);
  }
  if (status === 412) return fail("conflict", REPLACED);
  if (status === 501) return fail("unsupported", `the store lacks a feature that silt needs (${answer})`);
  if (status >= 500 || status === 408 || status === 429) return fail("unavailable", `the store answered ${answer}`);
  if (status < 400 || code === "") return fail("usage", `the answer was ${answer}; check ${terms.endpointSettings}`);
  return fail("refused", `the store answered ${answer}`);
}

/** Text from a store or from the network, as one short line. Stores do quote parts of the request. */
export function sanitize(text: string, secrets: readonly (string | undefined)[]): string {
  for (const secret of secrets) if (secret) text = text.replaceAll(secret, "***");
  return text.replace(/[\s\p{Cc}]+/gu, " ").slice(0, MAX_MESSAGE_LENGTH);
}
