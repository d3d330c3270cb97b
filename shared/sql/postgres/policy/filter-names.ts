import type { Statement } from '../parser.ts';
import { as, findAll, type NodeOf, namesOf } from '../tree.ts';
import type { Item } from './model.ts';
import { type Meaning, type Names, SYSTEM_COLUMNS } from './names.ts';
import { missedColumn, nameText, RESERVED_PREFIX, type Subject } from './render.ts';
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

/** Has the server look for the bare names of `expression` in each list of columns in turn, before any outer query. */
const within = (expression: string, lists: readonly string[]): string =>
  lists.reduce((inner, list) => `(SELECT ${inner} FROM (SELECT ${list}) AS "${RESERVED_PREFIX}names")`, expression);

const namesColumn = (item: Item, name: string): boolean =>
  item.renamed.includes(name) || (item.kind === 'query' && item.query.renamed.includes(name));

/** Keeps the bare names of an agent's filter from meaning anything in the client's statement. */
export class BareNames {
  readonly #survey: Survey;
  readonly #subject: Subject;
  readonly #names: Names;
  readonly #textOf: (item: Item) => string;
  /** Those that may name an output of their query, and whether that comes before an input. */
  readonly #outputs = new Map<NodeOf<'ColumnRef'> | undefined, 'first' | 'labelled' | 'last'>();
  /** Those that only the server can place. */
  readonly #doubtful = new Set<string>();

  /** `textOf` gives what one of the filter's sources is called once it is rendered. */
  constructor(survey: Survey, subject: Subject, names: Names, textOf: (item: Item) => string) {
    this.#survey = survey;
    this.#subject = subject;
    this.#names = names;
    this.#textOf = textOf;
    for (const { body } of survey.levels) {
      const { sortClause = [], distinctClause = [], groupClause, targetList = [] } = body as NodeOf<'SelectStmt'>;
      const labels = targetList.map((target) => as(target, 'ResTarget')?.name);
      for (const reference of findAll(groupClause, 'ColumnRef')) {
        const isLabelled =
          labels.includes(namesOf(reference.fields)[0]) &&
          groupClause?.some((node) => as(node, 'ColumnRef') === reference);
        this.#outputs.set(reference, isLabelled ? 'labelled' : 'last');
      }
      for (const node of [...sortClause.map((key) => as(key, 'SortBy')?.node), ...distinctClause])
        this.#outputs.set(as(node, 'ColumnRef'), 'first');
    }
  }

  /** What to write in its place. Undefined leaves it to `shield`. */
  pin(reference: NodeOf<'ColumnRef'>): string | undefined {
    const [name = ''] = namesOf(reference.fields);
    if (name === '') return undefined;
    const { table, reference: row, lookup } = this.#subject;
    const [isOwn, output] = [this.#isOwn(name), this.#outputs.get(reference)];
    if (!this.#survey.scopes.get(reference)?.parent) {
      if (name === table.name && (isOwn === false || (!isOwn && lookup.catalog.isEmpty))) return wholeRow(row);
      if (isOwn || lookup.catalog.isEmpty) return `${row}.${nameText(name)}`;
      // After the row's name it could be the call of a function.
      if (isOwn === false) throw missedColumn(name, this.#subject);
    } else if (output !== 'first') {
      const owner = this.#names.ownerOf(reference);
      if (owner) return `${this.#textOf(owner)}.${nameText(name)}`;
      const meanings = this.#names.resolve(reference);
      if (meanings.length === 0 && !output && isOwn) return `${row}.${nameText(name)}`;
      lookup.hasMissed ||= meanings.length === 0 && !output && name !== table.name;
      const asRow = !isOwn && output !== 'labelled' && this.#columnOrRow(reference, name, meanings);
      if (asRow) return asRow;
    }
    // Only a preview has no catalog.
    if (!lookup.catalog.isEmpty) this.#doubtful.add(name);
    return undefined;
  }

  /** A name that no inner source has stops here: at the table's own column or row, or else at two, which is an error. */
  shield(condition: string): string {
    const { table, reference: row } = this.#subject;
    const names = [...this.#doubtful];
    const columns = names.flatMap((name) => {
      if (this.#isOwn(name)) return `${row}.${nameText(name)}`;
      return name === table.name ? `${wholeRow(row)} AS ${nameText(name)}` : Array(2).fill(`NULL AS ${nameText(name)}`);
    });
    return names.length === 0 ? condition : within(condition, [...this.#unknownColumns(names), columns.join(', ')]);
  }

  /** For the name of an inner source: its row, unless the server finds a column that we do not know of. */
  #columnOrRow(reference: NodeOf<'ColumnRef'>, name: string, meanings: readonly Meaning[]): string | undefined {
    const source = meanings.find(({ column }) => !column)?.item;
    if (!source || meanings.some(({ isCertain, item }) => isCertain || namesColumn(item, name))) return undefined;
    const visible: Item[] = [];
    for (let scope = this.#survey.scopes.get(reference); scope; scope = scope.parent) visible.push(...scope.items);
    const unknown = [...new Set(meanings.flatMap(({ column, item }) => (column ? item : [])))];
    if (unknown.some((item) => !item.name || visible.find((each) => each.name === item.name) !== item))
      return undefined;
    const row = `${wholeRow(this.#textOf(source))} AS ${nameText(name)}`;
    const lists = [...unknown.map((item) => `${this.#textOf(item)}.*`), ...this.#unknownColumns([name]), row];
    // It keeps the output's name, and ANY does not take it for a subquery.
    return `(CASE WHEN false THEN NULL ELSE ${within(nameText(name), lists)} END)`;
  }

  /** Whether the filtered table has this column. Undefined when that is not known, or depends on the schema. */
  #isOwn(name: string): boolean | undefined {
    const { lookup, table } = this.#subject;
    const answers = lookup.relations(table).map(({ columns }) => columns.some(([column]) => column === name));
    return SYSTEM_COLUMNS.has(name) || (new Set(answers).size === 1 ? answers[0] : undefined);
  }

  /** A star needs the privilege for every column, so it is used only where the catalog cannot tell. */
  #unknownColumns(names: readonly string[]): string[] {
    return names.some((name) => this.#isOwn(name) === undefined) ? [`${this.#subject.reference}.*`] : [];
  }
}
