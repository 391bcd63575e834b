import protocolErrors from "kafkajs/src/protocol/error.js";
import { type ErrorKind, messageOf, SiltError } from "../../errors.ts";

const MAX_CAUSE_DEPTH = 8;

const KIND_OF_PROTOCOL_ERROR: Readonly<Record<string, ErrorKind>> = {
  UNKNOWN_TOPIC_OR_PARTITION: "not-found",
  TOPIC_ALREADY_EXISTS: "conflict",
  MESSAGE_TOO_LARGE: "input",
  RECORD_LIST_TOO_LARGE: "input",
  INVALID_RECORD: "input",
  CORRUPT_MESSAGE: "damaged",
  // kafkajs holds these to be final, but a broker that is starting or stopping sends them.
  UNKNOWN: "unavailable",
  BROKER_NOT_AVAILABLE: "unavailable",
  REPLICA_NOT_AVAILABLE: "unavailable",
};

const SOCKET_CAUSES: Readonly<Record<string, string>> = {
  ECONNREFUSED: "nothing listens there (connection refused)",
  ENOTFOUND: "the host name is not known",
  EAI_AGAIN: "the host name could not be looked up",
};

interface KafkajsError extends Error {
  readonly type?: string;
  readonly code?: string | number;
  readonly retriable?: boolean;
  readonly errors?: readonly Error[];
}

export function errorFromCode(code: number): Error {
  return protocolErrors.createErrorFromCode(code);
}

/** Turns whatever a request to the broker at `address` threw into one line of the right kind. */
export function toSiltError(thrown: unknown, address: string): SiltError {
  if (thrown instanceof SiltError) return thrown;
  const error = innermost(thrown);
  return new SiltError(kindOf(error), `Kafka broker ${address}: ${causeOf(error)}`, { cause: thrown });
}

/** kafkajs wraps an error once for each layer that gives up on it. */
export function innermost(thrown: unknown): KafkajsError {
  let error: KafkajsError = thrown instanceof Error ? thrown : new Error(messageOf(thrown));
  for (let depth = 0; depth < MAX_CAUSE_DEPTH; depth++) {
    const inner = error.errors?.[0] ?? error.cause;
    if (!(inner instanceof Error)) break;
    error = inner;
  }
  return error;
}

/** kafkajs also reports a connection that broke during the login as a failed login, and keeps only its message. */
export function isFailedLogin({ name, message }: Error): boolean {
  return name === "KafkaJSSASLAuthenticationError" && !/Closed connection|Connection error|Not connected/.test(message);
}

function causeOf(error: KafkajsError): string {
  if (error.message.includes("before secure TLS connection")) {
    return "it closed the connection during the TLS handshake; if this port does not speak TLS, change security.protocol";
  }
  if (error.name === "KafkaJSConnectionClosedError") return "it closed the connection";
  return SOCKET_CAUSES[error.code ?? ""] ?? error.message.replace(/^Connection error: /, "").replace(/\s+/g, " ");
}

function kindOf(error: KafkajsError): ErrorKind {
  if (error.name === "KafkaJSServerDoesNotSupportApiKey") return "unsupported";
  if (error.type === undefined) return "unavailable";
  return KIND_OF_PROTOCOL_ERROR[error.type] ?? (error.retriable ? "unavailable" : "refused");
}
