/** Sorts failed requests into silt's kinds of error, which decide whether a request is tried again. */
import { type ErrorKind, SiltError } from "../../errors.ts";
import { inspectFailure, type RequestFailure } from "./kafkajs.ts";

/** https://kafka.apache.org/protocol#protocol_error_codes */
const KIND_OF_PROTOCOL_ERROR: Readonly<Record<string, ErrorKind>> = {
  UNKNOWN_TOPIC_OR_PARTITION: "not-found",
  TOPIC_ALREADY_EXISTS: "conflict",
  MESSAGE_TOO_LARGE: "input",
  RECORD_LIST_TOO_LARGE: "input",
  INVALID_RECORD: "input",
  CORRUPT_MESSAGE: "damaged",
  // These are not marked as retriable, but a broker that is starting or stopping sends them.
  UNKNOWN: "unavailable",
  BROKER_NOT_AVAILABLE: "unavailable",
  REPLICA_NOT_AVAILABLE: "unavailable",
};

const SOCKET_CAUSES: Readonly<Record<string, string>> = {
  ECONNREFUSED: "nothing listens there (connection refused)",
  ENOTFOUND: "the host name is not known",
  EAI_AGAIN: "the host name could not be looked up",
};

/** Turns whatever a request to the broker at `address` threw into one line of the right kind. */
export function toSiltError(thrown: unknown, address: string): SiltError {
  if (thrown instanceof SiltError) return thrown;
  const failure = inspectFailure(thrown);
  return new SiltError(classify(failure), `Kafka broker ${address}: ${describeFailure(failure)}`, { cause: thrown });
}

function describeFailure({ message, code, closedByBroker }: RequestFailure): string {
  if (message.includes("before secure TLS connection")) {
    return "it closed the connection during the TLS handshake; if this port does not speak TLS, change security.protocol";
  }
  if (closedByBroker) return "it closed the connection";
  return SOCKET_CAUSES[code ?? ""] ?? message.replace(/\s+/g, " ");
}

function classify({ unsupportedApi, protocolError, retriable }: RequestFailure): ErrorKind {
  if (unsupportedApi) return "unsupported";
  if (protocolError === undefined) return "unavailable";
  return KIND_OF_PROTOCOL_ERROR[protocolError] ?? (retriable ? "unavailable" : "refused");
}
