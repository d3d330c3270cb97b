import { Refusal } from '../../../errors/refusal.ts';
import type { Question } from '../../../policy/agent.ts';
import { Asked, MAX_QUESTIONS, PLAIN_ALIAS } from '../../../policy/asked.ts';
import type { Condition, SqlFilter } from '../../../policy/condition.ts';
import type { Mask } from '../../../policy/masks.ts';
import type { ParsedFilter } from './filter-names.ts';
import { parseFilter } from './sql-filter.ts';

const QUESTIONS_AT_ONCE = 16;

export type Answer =
  | { readonly kind: 'allow' | 'deny' }
  | {
      readonly kind: 'filter';
      readonly filter: Condition | ParsedFilter | undefined;
      readonly masks: readonly Mask[] | undefined;
    };

const parsedFilters = new WeakMap<SqlFilter, Promise<ParsedFilter>>();
const keyOf = ({ kind, schema = '', table, alias = '' }: Question): string => `${kind}\0${schema}\0${table}\0${alias}`;

/** The agent's answers for one statement. */
export class Answers extends Asked {
  readonly #answers = new Map<string, Answer>();

  async fetch(questions: readonly Question[]): Promise<void> {
    const wanted = [...new Map(questions.map((question) => [keyOf(question), question]))];
    if (wanted.length > MAX_QUESTIONS) {
      throw new Refusal('too_complex', `the statement names over ${MAX_QUESTIONS} tables and aliases`);
    }
    for (let at = 0; at < wanted.length; at += QUESTIONS_AT_ONCE) {
      const batch = wanted.slice(at, at + QUESTIONS_AT_ONCE).filter(([key]) => !this.#answers.has(key));
      await Promise.all(batch.map(async ([key, question]) => this.#answers.set(key, await this.#answer(question))));
    }
  }

  /** Anything that was not fetched is denied. */
  of(question: Question): Answer {
    return this.#answers.get(keyOf(question)) ?? { kind: 'deny' };
  }

  async #answer({ alias = '', ...question }: Question): Promise<Answer> {
    const decision = await this.ask({ ...question, alias: PLAIN_ALIAS.test(alias) ? alias : '' });
    if (decision.kind !== 'filter') return decision;
    const { filter } = decision;
    if (filter?.kind !== 'sql') return { ...decision, filter };
    const parsing = parsedFilters.get(filter) ?? parseFilter(question.table, filter);
    parsedFilters.set(filter, parsing);
    // An alias can also be a keyword, which breaks the SQL that it was printed into.
    const parsed = await parsing.catch((error) => (filter.alias === '' ? Promise.reject(error) : undefined));
    return parsed && !parsed.isAmbiguous ? { ...decision, filter: parsed } : this.#answer(question);
  }
}
