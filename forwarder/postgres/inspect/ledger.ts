import type { Eventual } from '../../../shared/async/eventual.ts';
import { Refusal } from '../../../shared/errors/refusal.ts';

/** What one connection's prepared statements, or its portals, may make the forwarder remember. */
export const MAX_REMEMBERED_BYTES = 64 * 1024 * 1024;
export const ENTRY_OVERHEAD_BYTES = 512;

export const tooMuch = (what: string): Refusal =>
  new Refusal('too_large', `this connection's ${what} are over ${MAX_REMEMBERED_BYTES} bytes; close some`);

interface Proposal<Value> {
  /** Undefined removes the name. */
  readonly value: Value | undefined;
  readonly batch: number;
  readonly order: number;
  wake?: (() => void) | undefined;
}

/** To be called once, with the server's answer. */
export type Settle = (succeeded: boolean) => void;

/** The empty name is set and deleted at every query, which would keep a Map rebuilding its table. */
class ByName<Value> {
  readonly named = new Map<string | true, Value>();
  #unnamed: Value | undefined;

  get(name: string | true): Value | undefined {
    return name === '' ? this.#unnamed : this.named.get(name);
  }

  set(name: string | true, value: Value | undefined): void {
    if (name === '') this.#unnamed = value;
    else if (value === undefined) this.named.delete(name);
    else this.named.set(name, value);
  }
}

/**
 * What the server holds under each name, of statements or of portals. A request to define or remove one may fail, so it
 * counts only once the server has confirmed it, or within its own batch, which a failure would end. In place of a name,
 * true is every name but the empty one, as in DEALLOCATE ALL.
 */
export class Ledger<Value> {
  readonly #confirmed = new ByName<Value>();
  readonly #proposed = new ByName<Proposal<Value>>();
  readonly #weigh: (value: Value) => number;
  #weight = 0;
  #proposals = 0;

  constructor(weigh: (value: Value) => number) {
    this.#weigh = weigh;
  }

  get weight(): number {
    return this.#weight;
  }

  propose(name: string, value: Value, batch: number): Settle {
    this.#weight += this.#weigh(value);
    return this.#await(name, value, batch);
  }

  proposeRemoval(name: string | true, batch: number): Settle {
    return this.#await(name, undefined, batch);
  }

  /** Waits for the server when that is the only way to know. `beforeWait` must send what it has not seen yet. */
  find(name: string, batch: number, beforeWait: () => void): Eventual<Value | undefined> {
    const own = this.#proposed.get(name);
    const general = name === '' ? undefined : this.#proposed.get(true);
    const proposal = (general?.order ?? 0) > (own?.order ?? 0) ? general : own;
    if (!proposal) return this.#confirmed.get(name);
    if (proposal.batch === batch) return proposal.value;
    return new Promise<void>((wake) => {
      proposal.wake = wake;
      beforeWait();
    }).then(() => this.#confirmed.get(name));
  }

  /** Whether what the name stands for, or soon may, passes the test. It never waits. */
  mayBe(name: string, test: (value: Value | undefined) => boolean): boolean {
    return test(this.#confirmed.get(name)) || test(this.#proposed.get(name)?.value);
  }

  forget(name: string | true): void {
    if (name === true) {
      const { named } = this.#confirmed;
      if (named.size === 0) return;
      for (const value of named.values()) this.#weight -= this.#weigh(value);
      named.clear();
      return;
    }
    const value = this.#confirmed.get(name);
    if (value === undefined) return;
    this.#weight -= this.#weigh(value);
    this.#confirmed.set(name, undefined);
  }

  #await(name: string | true, value: Value | undefined, batch: number): Settle {
    const proposal: Proposal<Value> = { value, batch, order: ++this.#proposals };
    this.#proposed.set(name, proposal);
    return (succeeded) => {
      if (succeeded) this.forget(name);
      if (succeeded) this.#confirmed.set(name, value);
      else if (value !== undefined) this.#weight -= this.#weigh(value);
      if (this.#proposed.get(name) === proposal) this.#proposed.set(name, undefined);
      proposal.wake?.();
    };
  }
}
