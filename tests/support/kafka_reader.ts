import assert from "node:assert/strict";
import { openKafkaSource } from "../../src/sources/kafka/source.ts";

const decoder = new TextDecoder();
export const text = (bytes) => bytes === null ? null : decoder.decode(bytes);
export const values = (batches) =>
  batches.flatMap((batch) => [...batch.messages]).map((message) => text(message.value));

/** Positions that keep a source's metadata too, as a table's do. A plain map keeps none. */
export const withMetadata = (entries = []) => Object.assign(new Map(entries), { metadata: new Map() });

/** A Kafka source with the positions that a table would keep for it. It is bounded unless `options` say otherwise. */
export async function openReader(url, { positions = new Map(), ...options } = {}) {
  const warnings = [];
  const source = await openKafkaSource(url, { bounded: true, warn: (line) => warnings.push(line), ...options });
  const next = async (signal?) => {
    let batch;
    do batch = await source.read(positions, signal); while (!batch && source.waiting);
    assert.ok(!batch || batch.positions.size + batch.metadata.size > 0, "a batch changes something");
    for (const [name, position] of batch?.positions ?? []) positions.set(name, position);
    for (const [name, value] of batch?.metadata ?? []) {
      if (value === null) positions.metadata?.delete(name);
      else positions.metadata?.set(name, value);
    }
    if (batch) source.committed?.(batch.positions);
    if (!batch) return null;
    const { kind: _, metadata: __, messages, ...rest } = batch;
    return { ...rest, messages: [...messages] };
  };
  const drain = async () => {
    const batches = [];
    for (let batch; (batch = await next());) batches.push(batch);
    return batches;
  };
  return { source, positions, warnings, next, drain, [Symbol.asyncDispose]: () => source.close() };
}

export async function readAll(url, options?) {
  await using reader = await openReader(url, options);
  return await reader.drain();
}

/** For `assert.throws` and `assert.rejects`: a one-line SiltError of this kind. */
export const failure = (kind, pattern) => (error) => {
  assert.equal(error.name, "SiltError", error.stack);
  assert.match(error.message, pattern);
  assert.doesNotMatch(error.message, /\n/);
  assert.equal(error.kind, kind);
  return true;
};
