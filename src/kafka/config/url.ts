import { SiltError } from "../../errors.ts";

export interface KafkaUrl {
  /** Each as `HOST:PORT`, with an IPv6 address in brackets. */
  readonly brokers: readonly string[];
  /** Names, or patterns in which `*` stands for any text. */
  readonly topics: readonly string[];
  /** Whether a topic that is missing or in error counts as having no partitions, so that it holds up no other. */
  readonly toleratesMissing?: boolean;
}

const FORM = "kafka://HOST:PORT[,HOST:PORT]/TOPIC[,TOPIC]";
const BROKER = /^(?:[\w.-]+|\[[\da-f:.]+\]):(\d{1,5})$/i;
const TOPIC = /^(?!\.\.?$)[\w.*-]{1,249}$/;

/** Reads `kafka://HOST:PORT[,HOST:PORT]/TOPIC[,TOPIC]`. An error never quotes the text, which may hold a password. */
export function parseKafkaUrl(text: string): KafkaUrl {
  const refuse = (cause: string) => new SiltError("usage", `the Kafka URL ${cause}; its form is ${FORM}`);
  const parts = /^kafka:\/\/([^/]*)(?:\/(.*?)\/?)?$/is.exec(text);
  if (parts === null) throw refuse("does not start with kafka://");
  const [, brokerList, topicList] = parts;
  if (text.includes("@")) throw refuse("cannot hold a user or a password");
  if (/[?#]/.test(text)) throw refuse("cannot hold options");

  const brokers = brokerList.split(",");
  for (const [index, broker] of brokers.entries()) {
    const port = Number(BROKER.exec(broker)?.[1]);
    if (!(port >= 1 && port <= 65535)) throw refuse(`needs a host and a port from 1 to 65535 for broker ${index + 1}`);
  }
  if (!topicList) throw refuse("names no topic");
  const topics = topicList.split(",");
  const bad = topics.findIndex((topic) => !TOPIC.test(topic));
  if (bad >= 0) throw refuse(`needs 1 to 249 letters, digits, dots, hyphens or underscores for topic ${bad + 1}`);
  return { brokers: [...new Set(brokers)], topics: [...new Set(topics)] };
}

export function isPattern(topic: string): boolean {
  return topic.includes("*");
}

/** Whether `topic` is the one that an entry of a URL names, or one of those that its pattern stands for. */
export function matchesTopic(entry: string, topic: string): boolean {
  if (!isPattern(entry)) return entry === topic;
  const [prefix, ...middle] = entry.split("*");
  const suffix = middle.pop()!;
  if (!topic.startsWith(prefix)) return false;
  let at = prefix.length;
  for (const part of middle) {
    const found = topic.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return topic.slice(at).endsWith(suffix);
}
