/** What an error reply means for the caller: https://docs.aws.amazon.com/AmazonS3/latest/API/ErrorResponses.html */
import type { ErrorKind } from "../../errors.ts";
import { readXml } from "../http/xml.ts";

/** One try that failed. `S3Client` tries again if its kind is `unavailable`, and otherwise reports it with the key. */
export class Failure extends Error {
  constructor(readonly kind: ErrorKind, message: string, readonly details: FailureDetails = {}) {
    super(message);
  }
}

interface FailureDetails {
  readonly status?: number;
  /** Where the store says that the bucket is. */
  readonly region?: string;
  readonly timedOut?: boolean;
  readonly archived?: boolean;
}

const TRANSIENT_CODE = /^(RequestTimeout|IncompleteBody|SlowDown|Throttl|XAmzContentSHA256Mismatch)/;
const AUTHENTICATION_CODE = /Token|^Authorization/;
const MAX_MESSAGE_LENGTH = 300;

export function failureOf({ status, headers }: Response, body: Uint8Array): Failure {
  const { Code: code = "", Message: message = "", Region } = readXml(body, "Error")?.fields ?? {};
  const details = { status, region: headers.get("x-amz-bucket-region") ?? Region };
  const statusAndCode = `${status} ${code}`.trim();
  const answer = message === "" ? statusAndCode : `${statusAndCode}: ${message}`;
  const fail = (kind: ErrorKind, text: string) => new Failure(kind, text, details);
  if (code === "NoSuchKey") return fail("not-found", "no such object");
  // Not `not-found`, which callers take for a table or a folder with nothing in it yet.
  if (code === "NoSuchBucket") return fail("usage", "the bucket does not exist");
  if (code === "InvalidObjectState") {
    return new Failure("refused", `the object is archived, and must be restored first (${statusAndCode})`, {
      archived: true,
    });
  }
  if (status === 401 || status === 403 || AUTHENTICATION_CODE.test(code)) {
    return fail("refused", `access was refused (${answer})`);
  }
  if (status === 412) return fail("conflict", "the object was replaced while it was being read");
  if (status === 501) return fail("unsupported", `the store lacks a feature that silt needs (${answer})`);
  // A 409 says that another write to the key was under way, and not how it ended.
  if (status >= 500 || [408, 409, 429].includes(status) || TRANSIENT_CODE.test(code)) {
    return fail("unavailable", `the store answered ${answer}`);
  }
  if (status < 400 || code === "") {
    return fail("usage", `the answer was ${answer}; check AWS_ENDPOINT_URL and AWS_REGION`);
  }
  return fail("refused", `the store answered ${answer}`);
}

/** Text from a store or from the network, as one short line. Stores do quote parts of the request. */
export function sanitize(text: string, secrets: readonly (string | undefined)[]): string {
  for (const secret of secrets) if (secret) text = text.replaceAll(secret, "***");
  return text.replace(/[\s\p{Cc}]+/gu, " ").slice(0, MAX_MESSAGE_LENGTH);
}
