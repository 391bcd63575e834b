import { draw, WORDS } from "./authors.ts";

const STATES = ["new", "paid", "packed", "sent", "returned"];

/** Event `n` of a stream of about 150 bytes each, which updates one of `keys` orders. */
export function orderEvent(n: number, keys: number): { key: Uint8Array; value: Uint8Array } {
  const id = draw(n, 0, keys), encoder = new TextEncoder();
  const event = {
    id,
    seq: n,
    customer: `${WORDS[draw(id, 1, 5000)]} ${WORDS[draw(id, 2, WORDS.length)]}`,
    city: WORDS[draw(id, 3, 2000)],
    state: STATES[draw(n, 4, STATES.length)],
    amount: draw(n, 5, 100_000) / 100 + 0.005,
    items: 1 + draw(n, 6, 9),
    express: draw(n, 7, 4) === 0,
  };
  return { key: encoder.encode(String(id)), value: encoder.encode(JSON.stringify(event)) };
}
