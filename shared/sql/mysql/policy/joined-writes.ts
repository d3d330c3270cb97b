import { spend } from '../../effort.ts';
import { type Server, tokenize } from '../tokens.ts';
import { nest } from '../tree.ts';
import { Writer } from '../writer.ts';
import { FENCE } from './filtering.ts';
import type { TableRef } from './model.ts';
import type { Needs } from './needs.ts';
import type { Place, Places } from './places.ts';
import { Queries } from './queries.ts';
import { mayBeSame } from './spelling.ts';

interface Parts {
  readonly server: Server;
  readonly places: Places;
  readonly uses: ReadonlyMap<TableRef, Place>;
  readonly filters: ReadonlyMap<TableRef, string>;
}

/**
 * A server that runs an UPDATE or a DELETE as a join reads rows before their filter, and works out every new value from
 * the old row. This keeps it from doing so for a write to one table, or tells that it still may.
 */
export class JoinedWrites {
  /** Tables that must be read apart from the statement's target. */
  readonly apart = new Set<TableRef>();
  isRunAsJoin = false;
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** MariaDB makes a join of an UPDATE when one of its subqueries reads the target, also through a view. */
  separateSubqueries(target: TableRef, place: Place): void {
    const { filters, uses } = this.#parts;
    const filter = filters.get(target);
    if (filter === undefined) return;
    for (const [table, other] of uses) if (table !== target && this.#mayRead(other, place)) this.apart.add(table);
    this.isRunAsJoin = this.#mayBeView(place) || this.#filterMayRead(filter, place, place);
  }

  /** MySQL fails a write to several tables if a filter reads a target, unless that is in a fence. */
  separateFilters({ level }: TableRef, place: Place): void {
    const { server, filters, uses } = this.#parts;
    for (const [table, filter] of server.isMariaDb ? [] : filters) {
      spend(filter.length);
      if (table.level === level && this.#filterMayRead(filter, uses.get(table) as Place, place)) this.apart.add(table);
    }
  }

  /** MySQL makes a join of any write with a subquery, a guard's included, unless it has a LIMIT. Must be written last. */
  addLimit({ top, beforeLimit }: Needs, writer: Writer): void {
    if (this.#parts.server.isMariaDb || !beforeLimit || !top || this.isRunAsJoin) return;
    const [target, other] = top.tables;
    if (target && this.#parts.filters.has(target) && !other && !top.hasOtherSources && !top.listsTargets)
      writer.wrap(beforeLimit, '', FENCE);
  }

  #mayBeView({ database, name }: Place): boolean {
    return this.#parts.places.knownCatalog(database)?.factsOf(name, [])?.isView ?? true;
  }

  #mayRead(table: Place, target: Place): boolean {
    return (mayBeSame(table.database, target.database) && mayBeSame(table.name, target.name)) || this.#mayBeView(table);
  }

  #filterMayRead(filter: string, subject: Place, target: Place): boolean {
    const { server } = this.#parts;
    const queries = Object.assign(new Queries(new Writer(), server), { isTrusted: true });
    queries.expression(nest(tokenize(filter, server)));
    return queries.tables.some(({ database = subject.database, name }) => this.#mayRead({ database, name }, target));
  }
}
