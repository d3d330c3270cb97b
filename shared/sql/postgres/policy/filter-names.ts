import type { Statement } from '../parser.ts';
import { findAll, type NodeOf, namesOf } from '../tree.ts';
import type { TableItem } from './model.ts';
import type { Names } from './names.ts';
import { nameText, RESERVED_PREFIX, type Subject } from './render.ts';
import type { Survey } from './survey.ts';

/** An agent's SQL, parsed as one condition. */
export interface ParsedFilter {
  readonly kind: 'parsed';
  readonly statement: Statement;
  readonly survey: Survey;
  readonly alias: string;
  /** It has the client's alias as a bare name or for a source of its own, so that nobody can tell which it means. */
  readonly isAmbiguous: boolean;
}

/** The server prefers a column of any outer query to a row of that name, and would spread a plain star. */
const wholeRow = (reference: string): string => `COALESCE(${reference}.*)`;

/** Keeps the bare names of an agent's filter from meaning anything in the client's statement. */
export class BareNames {
  readonly #filter: ParsedFilter;
  readonly #subject: Subject;
  readonly #names: Names;
  readonly #textOf: (item: Pick<TableItem, 'name'>) => string;
  readonly #own: ReadonlySet<string>;
  readonly #labels: ReadonlySet<string | undefined>;
  /** Those that one of the filter's own sources may or may not have. */
  readonly #doubtful = new Set<string>();

  /** `textOf` gives what one of the filter's sources is called once it is rendered. */
  constructor(filter: ParsedFilter, subject: Subject, names: Names, textOf: (item: Pick<TableItem, 'name'>) => string) {
    this.#filter = filter;
    this.#subject = subject;
    this.#names = names;
    this.#textOf = textOf;
    this.#own = new Set(
      subject.lookup.relations(subject.table).flatMap(({ columns }) => columns.map(([name]) => name)),
    );
    this.#labels = new Set(findAll(filter.statement.node, 'ResTarget').map(({ name }) => name));
  }

  /** What to write in its place. Undefined leaves it to `shield`. */
  pin(reference: NodeOf<'ColumnRef'>): string | undefined {
    const [name = ''] = namesOf(reference.fields);
    if (name === '') return undefined;
    const { table, reference: row, lookup } = this.#subject;
    const meanings = this.#names.resolve(reference);
    const isNested = this.#hasSources(reference);
    if (!(isNested && this.#labels.has(name))) {
      const owner = this.#names.ownerOf(reference);
      if (owner) return `${this.#textOf(owner)}.${nameText(name)}`;
      const isColumn =
        this.#own.has(name) || meanings.some(({ isCertain, item }) => isCertain || item.renamed.includes(name));
      if (!isColumn && this.#own.size > 0) {
        if (meanings.some(({ column }) => !column)) return wholeRow(this.#textOf({ name }));
        if (name === table.name && meanings.length === 0) return wholeRow(row);
      }
      if (meanings.length === 0 && (this.#own.has(name) || !isNested)) return `${row}.${nameText(name)}`;
      lookup.hasMissed ||= meanings.length === 0;
    }
    // Only a preview has no catalog.
    if (!lookup.catalog.isEmpty) this.#doubtful.add(name);
    return undefined;
  }

  /** A name that no inner source has stops here: at the table's own column or row, or else at two, which is an error. */
  shield(condition: string): string {
    const { table, reference: row } = this.#subject;
    const columns = [...this.#doubtful].flatMap((name) => {
      if (this.#own.has(name)) return `${row}.${nameText(name)}`;
      return name === table.name ? `${wholeRow(row)} AS ${nameText(name)}` : Array(2).fill(`NULL AS ${nameText(name)}`);
    });
    if (columns.length === 0) return condition;
    return `SELECT ${condition} FROM (SELECT ${columns.join(', ')}) AS "${RESERVED_PREFIX}names"`;
  }

  #hasSources(reference: NodeOf<'ColumnRef'>): boolean {
    for (let scope = this.#filter.survey.scopes.get(reference); scope; scope = scope.parent)
      if (scope.items.length > 0 || (scope.parent && this.#labels.has(namesOf(reference.fields)[0]))) return true;
    return false;
  }
}
