/**
 * Keeps a slow writer from starving. One that has lost several times in a row commits a request for a turn, as the
 * `txn` `APP:turn` whose version is the milliseconds that it asks for. The others hold back until its batch is in or
 * that time has passed. It is only a hint: no guarantee rests on it, or on the writers' clocks.
 */
import { sleep } from "../async.ts";
import { isKind } from "../errors.ts";
import type { Snapshot } from "../log/snapshot.ts";
import { Transaction } from "../table/transaction.ts";
import type { IngestContext } from "./context.ts";

const LOSSES_BEFORE_ASKING = 3;
const MIN_TURN_MS = 500;
const MAX_TURN_MS = 120_000;
const POLL_MS = 25;

export class Fairness {
  readonly #txnId: string;
  /** When the request that this writer made was committed. */
  #ownSinceMs: number | undefined;
  #losses = 0;

  constructor(private readonly context: IngestContext) {
    this.#txnId = `${context.appId}:turn`;
  }

  /** The newest version, once no other writer has the turn. */
  async awaitTurn(): Promise<Snapshot | null> {
    const { store: { log }, signal } = this.context;
    const giveUpMs = Date.now() + MAX_TURN_MS;
    for (let polls = 1;; polls++) {
      const table = await log.latest();
      if (!this.#isAnotherWritersTurn(table) || signal?.aborted || Date.now() > giveUpMs) return table;
      await sleep(Math.min(polls, 10) * POLL_MS * (0.5 + Math.random()), signal);
    }
  }

  /** Gives the turn back in the commit that it was asked for. */
  release(transaction: Transaction): void {
    const turn = transaction.base?.txns.get(this.#txnId);
    if (turn && turn.lastUpdated === this.#ownSinceMs && Number(turn.version) > 0) {
      transaction.setPosition(this.#txnId, 0);
    }
  }

  noteWin(): void {
    this.#losses = 0;
  }

  async noteLoss(attemptMs: number): Promise<void> {
    if (++this.#losses < LOSSES_BEFORE_ASKING) return;
    const table = await this.awaitTurn();
    if (!table) return;
    const transaction = new Transaction(this.context.store, table);
    transaction.setPosition(this.#txnId, Math.ceil(Math.min(MAX_TURN_MS, MIN_TURN_MS + 3 * attemptMs)));
    try {
      this.#ownSinceMs = (await transaction.commit("REQUEST TURN")).txns.get(this.#txnId)?.lastUpdated;
    } catch (error) {
      if (!isKind(error, "conflict")) throw error;
    }
  }

  #isAnotherWritersTurn(table: Snapshot | null): boolean {
    const { version = 0, lastUpdated = 0 } = table?.txns.get(this.#txnId) ?? {};
    return Number(version) > 0 && lastUpdated !== this.#ownSinceMs && Date.now() < lastUpdated + Number(version);
  }
}
