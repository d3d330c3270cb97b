import { isDeepStrictEqual } from 'node:util';
import { after, type Eventual, every } from '../async/eventual.ts';
import type { Decision, Question } from './agent.ts';
import type { Ask } from './decisions.ts';

export const MAX_QUESTIONS = 1_000;
/** An agent prints the alias into its SQL, and the client chose it. Any other is not passed on. */
export const PLAIN_ALIAS = /^[A-Za-z_]\w*$/;

interface Given {
  readonly question: Question;
  decision: Decision;
}

/** The questions that a statement's plan rests on. */
export class Asked {
  readonly #ask: Ask;
  readonly #given: Given[] = [];

  constructor(ask: Ask) {
    this.#ask = ask;
  }

  async ask(question: Question): Promise<Decision> {
    const decision = await this.#ask(question);
    this.#given.push({ question, decision });
    return decision;
  }

  /** Whether the agent would still say the same. Rejects when it cannot be asked. */
  areCurrent(): Eventual<boolean> {
    return every(this.#given, this.#isCurrent);
  }

  readonly #isCurrent = (given: Given): Eventual<boolean> => {
    const now = this.#ask(given.question);
    return now === given.decision || after(now, (decision) => confirm(given, decision));
  };
}

function confirm(given: Given, decision: Decision): boolean {
  const isSame = isDeepStrictEqual(decision, given.decision);
  if (isSame) given.decision = decision;
  return isSame;
}
